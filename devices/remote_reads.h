/* Reads chunks from the server, and verifies them. Private to the remote device.
 *
 * A little of what somebody waits for goes on the control lane, which has no queue to speak of. The rest of it goes on
 * the bulk lane, ahead of all guesses. */
#pragma once

#include "devices/remote_link.h"

/* With the uploads' share, within BYTES_IN_FLIGHT_MAX. */
#define READ_BYTES_IN_FLIGHT_MAX (12 * MIB)

struct remote_reads;

/* Feeds transfers to estimator. */
struct remote_reads *reads_new(struct remote_link *link, const struct remote_options *options,
                               struct estimator *estimator);
/* Nothing may be queued or under way: see reads_fail() and reads_drain(). */
void reads_free(struct remote_reads *reads);

/* Only queues, so that all the reads of one turn of the loop share a message. */
void reads_add(struct remote_reads *reads, struct chunk_read *read);

/* Makes a guess a demand. False if it is not queued. */
bool reads_hurry(struct remote_reads *reads, const struct chunk_id *id);
/* The link is up. Sends what the windows have room for. */
void reads_send(struct remote_reads *reads);
/* Takes a CHUNK. -EBADMSG if it was not asked for. */
int reads_receive(struct remote_reads *reads, enum lane_name lane, const struct message *message,
                  struct payload *encoded);
/* Ends all reads but those that have arrived, and those that their dones add. Returns whether there were any. */
bool reads_fail(struct remote_reads *reads, int error);
/* Finishes the reads that have arrived. No more may arrive afterwards. */
void reads_drain(struct remote_reads *reads);
