/* A volume's records, as the store holds them. Whatever is found is valid, and borrowed until the next change. */
#pragma once

#include "server/place.h"
#include "server/rows.h"

bool records_get(struct rows *rows, const struct record_key *key, struct bytes *ret);
void records_put(struct rows *rows, const struct record_key *key, struct bytes value);
void records_remove(struct rows *rows, const struct record_key *key);

bool records_get_inode(struct rows *rows, struct object_id object, struct inode *ret);
/* OBJECT_NONE if nothing has this name. */
struct object_id records_find_child(struct rows *rows, const struct volume_keys *keys, const struct place *place);
/* One of its names, or the last that it had. False, with *ret untouched, if it has neither. */
bool records_find_name(struct rows *rows, struct object_id object, struct place *ret);
/* The first extent of a file that ends after offset. */
bool records_find_extent(struct rows *rows, struct object_id file, uint64_t offset, struct extent *ret);

/* Walks over all records of the volume, of one object, or of one kind of an object from a position on. */
struct row_scan records_of_volume(const struct rows *rows);
struct row_scan records_of_object(const struct rows *rows, struct object_id object);
struct row_scan records_of_kind(const struct rows *rows, struct object_id object, enum record_kind kind,
                                uint64_t position);
bool records_next(struct rows *rows, struct row_scan *scan, struct record *ret);

/* The values of valid records. */
struct inode record_inode(struct bytes value);
struct entry record_entry(struct bytes value);
struct link record_link(struct bytes value);
struct xattr record_xattr(struct bytes value);
struct extent record_extent(struct bytes value);
