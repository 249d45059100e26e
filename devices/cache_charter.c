#include "devices/cache_charter.h"

#include <errno.h>

#define CHARTER_MAGIC "BlueFSch"
#define CHARTER_FORMAT_VERSION 1
#define FILE_SIZE_LIMIT (AFFINITY_RULES_MAX * 3 * (PATH_SIZE_MAX + 1))

static char *charter_path(const struct cache_place *place) {
        return string_format("%s/charter", place->folder);
}

static void write_header(struct writer *writer, const struct cipher *cipher) {
        write_raw(writer, CHARTER_MAGIC, strlen(CHARTER_MAGIC));
        write_u32(writer, CHARTER_FORMAT_VERSION);
        write_u32(writer, cipher->generation);
}

int cache_charter_save(const struct cache_place *place, const struct cache_files *files,
                       const struct charter *charter) {
        CLEANUP(free) char *path = charter_path(place);
        SCOPED(writer_release) struct writer content = {};

        write_header(&content, place->cipher);
        size_t start = content.size;
        writer_extend(&content, CIPHER_OVERHEAD);
        write_u64(&content, place->device.value);
        write_charter(&content, charter);
        cipher_seal(place->cipher, bytes_of(content.data, start), content.data + start,
                    content.size - start - CIPHER_OVERHEAD);
        return disk_save(files->medium, path, writer_bytes(&content));
}

int cache_charter_load(const struct cache_place *place, const struct cache_files *files, struct device_id *ret_device,
                       struct charter *ret) {
        CLEANUP(free) char *path = charter_path(place);
        CLEANUP(payload_unref) struct payload *content = NULL;
        SCOPED(writer_release) struct writer header = {}, plain = {};

        int r = disk_load(files->medium, path, FILE_SIZE_LIMIT, &content);
        if (r < 0)
                return r == -ENOENT || r == -EFBIG || r == -ENODATA ? -EUCLEAN : r;

        struct reader reader = reader_of(payload_bytes(content));
        write_header(&header, place->cipher);
        if (!bytes_equal(read_span(&reader, header.size), writer_bytes(&header)) ||
            reader.rest.size <= CIPHER_OVERHEAD ||
            !cipher_open(place->cipher, writer_bytes(&header), reader.rest,
                         writer_extend(&plain, reader.rest.size - CIPHER_OVERHEAD)))
                return -EUCLEAN;

        reader = reader_of(writer_bytes(&plain));
        struct device_id device = { read_u64(&reader) };
        struct charter charter = read_charter(&reader);
        if (reader_finish(&reader) < 0) {
                charter_release(&charter);
                return -EUCLEAN;
        }
        *ret_device = device;
        *ret = charter;
        return 0;
}

int cache_charter_remove(const struct cache_place *place, const struct cache_files *files) {
        CLEANUP(free) char *path = charter_path(place);
        return disk_remove(files->medium, path);
}
