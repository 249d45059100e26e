/* From the profile that a user names to what a device keeps of it. */
#pragma once

/* word is the name of a shipped profile, or else a file, whose text is given. Gives 0, EXIT_USAGE, or a negative errno
 * that has been logged. The caller frees *ret. */
int profile_choice_read(const char *word, char **ret);
