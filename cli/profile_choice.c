#include "cli/profile_choice.h"

#include <errno.h>

#include "cli/command.h"
#include "common/config_text.h"
#include "devices/profile.h"

static int complain_of_name(const char *word) {
        CLEANUP(free) char *suggestion = profile_suggest(NULL);

        return usage_error("there is no profile and no file '%s'; %s", word, suggestion);
}

int profile_choice_read(const char *word, char **ret) {
        SCOPED(writer_release) struct writer content = {};
        CLEANUP(free) char *text = NULL;
        struct config_problem problem;
        struct profile profile;

        for (size_t i = 0; profile_shipped_name(i); i++)
                if (strcmp(word, profile_shipped_name(i)) == 0) {
                        *ret = string_format("%s", word);
                        return 0;
                }

        int r = config_read_bytes(word, &content);
        if (r == -ENOENT)
                return complain_of_name(word);
        if (r < 0)
                return log_failure(r, "cannot read the profile %s (%s); give a readable text file", word, strerror(-r));

        r = config_text_prepare(writer_bytes(&content), &text, &problem);
        if (r >= 0)
                r = profile_parse(bytes_of_string(text), &profile, &problem);
        if (r < 0)
                return log_failure(r, "%s:%u: %s", word, problem.line, problem.text);
        *ret = TAKE(text);
        return 0;
}
