#include "common/config_text.h"

#include <ctype.h>
#include <errno.h>
#include <iconv.h>
#include <stdarg.h>
#include <stdio.h>

#include "common/codec.h"

int config_complain(struct config_problem *problem, unsigned line, const char *format, ...) {
        va_list arguments;

        problem->line = line;
        va_start(arguments, format);
        vsnprintf(problem->text, sizeof(problem->text), format, arguments);
        va_end(arguments);
        return -EINVAL;
}

/* By the byte-order mark, or else by the zeros around a first character that is ASCII. */
static const char *wide_encoding_of(struct bytes content) {
        uint8_t first[4] = { 1, 1, 1, 1 };

        if (content.size < 2)
                return NULL;
        memcpy(first, content.data, MIN(content.size, sizeof(first)));

        if ((first[0] == 0xff && first[1] == 0xfe) || (first[0] != 0 && first[1] == 0))
                return first[2] == 0 && first[3] == 0 ? "UTF-32LE" : "UTF-16LE";
        if ((first[0] == 0xfe && first[1] == 0xff) || first[0] == 0)
                return first[1] == 0 ? "UTF-32BE" : "UTF-16BE";
        return NULL;
}

/* NULL if content is not in that encoding, or holds a NUL. */
static char *convert(struct bytes content, const char *encoding) {
        size_t unread = content.size, room = 3 * content.size;
        CLEANUP(free) char *text = memory_zeroed(room + 1, 1);
        char *input = (char *) content.data, *output = text;

        iconv_t converter = iconv_open("UTF-8", encoding);
        if ((intptr_t) converter == -1)
                return NULL;
        size_t result = iconv(converter, &input, &unread, &output, &room);
        iconv_close(converter);
        return result != (size_t) -1 && text + strlen(text) == output ? TAKE(text) : NULL;
}

static char *decode(struct bytes content) {
        const char *wide = wide_encoding_of(content);
        if (wide)
                return convert(content, wide);

        /* Keys and values are ASCII, so a wrong guess at a code page can only garble a comment. */
        static const char *const guesses[] = { "UTF-8", "CP1252", "ISO-8859-1" };
        char *text = NULL;
        for (size_t i = 0; i < ELEMENTS(guesses) && !text; i++)
                text = convert(content, guesses[i]);
        return text;
}

static bool starts_with(const char *text, const char *start) {
        return strncmp(text, start, strlen(start)) == 0;
}

/* Line ends of any system, and what looks like a blank or like nothing. */
static void tidy(char *text) {
        static const struct {
                const char *from, *to;
        } replacements[] = {
                { "\r\r\n", "\n" }, { "\r\n", "\n" }, { "\r", "\n" },   { "\u00a0", " " },
                { "\u202f", " " },  { "\ufeff", "" }, { "\u200b", "" }, { "\x1a", "" },
        };
        char *output = text;

        for (const char *input = text; *input != '\0';) {
                size_t i = 0;
                while (i < ELEMENTS(replacements) && !starts_with(input, replacements[i].from))
                        i++;

                if (i == ELEMENTS(replacements)) {
                        *output++ = *input++;
                } else {
                        input += strlen(replacements[i].from);
                        output = mempcpy(output, replacements[i].to, strlen(replacements[i].to));
                }
        }
        *output = '\0';
}

struct scanner {
        const char *next;
        unsigned line;
        char previous; /* the last character that was neither blank nor in a comment */
        struct writer output;
        struct config_problem *problem;
};

static int skip_block_comment(struct scanner *scanner) {
        const char *end = strstr(scanner->next + 2, "*/");

        if (!end)
                return config_complain(scanner->problem, scanner->line,
                                       "this comment is never closed, and would hide the rest; end it with */");

        write_u8(&scanner->output, ' ');
        for (; scanner->next < end + 2; scanner->next++)
                if (*scanner->next == '\n') {
                        write_u8(&scanner->output, '\n');
                        scanner->line++;
                }
        return 0;
}

static int copy_string(struct scanner *scanner) {
        const char *end = scanner->next + 1;

        if (!strchr("=:\"[(,", scanner->previous))
                return config_complain(scanner->problem, scanner->line,
                                       "a quote stands where no value can; write each setting as name = \"value\";");
        for (; *end != '"'; end += *end == '\\' && (end[1] == '"' || end[1] == '\\') ? 2 : 1)
                if (*end == '\n' || *end == '\0')
                        return config_complain(scanner->problem, scanner->line,
                                               "a quote is not closed on its line; add the missing \"");

        write_raw(&scanner->output, scanner->next, (size_t) (end + 1 - scanner->next));
        scanner->next = end + 1;
        scanner->previous = '"';
        return 0;
}

/* libconfig would cut an integer to 32 bits. As a string it stays whole, and may have a unit. */
static void quote_number(struct scanner *scanner) {
        const char *start = scanner->next, *end = start;

        while (isalnum((unsigned char) *end) || (*end != '\0' && strchr("+-. \t", *end)) ||
               (*end != '\0' && strchr(",_'", *end) && isdigit((unsigned char) end[1])))
                end++;
        scanner->next = end;
        scanner->previous = '"';

        while (isblank((unsigned char) end[-1]))
                end--;
        size_t digits = strspn(start, "0123456789");
        if (digits > 0 && start + digits + strspn(start + digits, "L") == end)
                end = start + digits;

        write_u8(&scanner->output, '"');
        write_raw(&scanner->output, start, (size_t) (end - start));
        write_u8(&scanner->output, '"');
}

static bool starts_with_other_quote(const char *text) {
        static const char *const quotes[] = { "'", "`", "\u2018", "\u2019", "\u201c", "\u201d", "\u201e", "\u00ab" };

        for (size_t i = 0; i < ELEMENTS(quotes); i++)
                if (starts_with(text, quotes[i]))
                        return true;
        return false;
}

static int scan(struct scanner *scanner) {
        char first = *scanner->next;

        if (starts_with(scanner->next, "/*"))
                return skip_block_comment(scanner);
        if (first == '"')
                return copy_string(scanner);
        if (first == '@')
                return config_complain(scanner->problem, scanner->line,
                                       "@include is not supported; copy the settings into this file");
        if (starts_with_other_quote(scanner->next))
                return config_complain(scanner->problem, scanner->line,
                                       "only straight double quotes (\") enclose a value; replace these quotes");

        if (first == '#' || starts_with(scanner->next, "//")) {
                scanner->next += strcspn(scanner->next, "\n");
        } else if (strchr("=:", scanner->previous) && strchr("0123456789+-.", first)) {
                quote_number(scanner);
        } else {
                if (!isspace((unsigned char) first))
                        scanner->previous = first;
                scanner->line += first == '\n';
                write_u8(&scanner->output, (uint8_t) *scanner->next++);
        }
        return 0;
}

int config_text_prepare(struct bytes content, char **ret, struct config_problem *ret_problem) {
        CLEANUP(free) char *text = decode(content);
        if (!text)
                return config_complain(ret_problem, 1, "this is not a text file; save it as UTF-8");
        tidy(text);

        struct scanner scanner = { .next = text, .line = 1, .previous = ';', .problem = ret_problem };
        while (*scanner.next != '\0') {
                int r = scan(&scanner);
                if (r < 0) {
                        writer_release(&scanner.output);
                        return r;
                }
        }

        /* So that a setting which is cut off is reported on its own line, and not on one after the last. */
        while (scanner.output.size > 0 && isspace(scanner.output.data[scanner.output.size - 1]))
                scanner.output.size--;
        write_u8(&scanner.output, '\0');
        *ret = (char *) scanner.output.data;
        return 0;
}
