#include "common/record.h"

#include <endian.h>
#include <errno.h>
#include <sys/stat.h>

#include "common/crypto.h"
#include "common/extent.h"

#define XATTR_PREFIX "user."

void record_key_pack(const struct record_key *key, uint8_t ret[RECORD_KEY_SIZE]) {
        uint64_t object = htobe64(key->object.value), position = htobe64(key->position);

        memcpy(ret, &object, sizeof(object));
        ret[sizeof(object)] = (uint8_t) key->kind;
        memcpy(ret + sizeof(object) + 1, &position, sizeof(position));
}

struct record_key record_key_unpack(const uint8_t packed[RECORD_KEY_SIZE]) {
        uint64_t object, position;

        memcpy(&object, packed, sizeof(object));
        memcpy(&position, packed + sizeof(object) + 1, sizeof(position));
        return (struct record_key){ { be64toh(object) }, packed[sizeof(object)], be64toh(position) };
}

void write_record_key(struct writer *writer, const struct record_key *key) {
        write_object_id(writer, key->object);
        write_u8(writer, key->kind);
        write_u64(writer, key->position);
}

struct record_key read_record_key(struct reader *reader) {
        struct record_key key = { 0 };

        key.object = read_object_id(reader);
        reader_require(reader, !object_is_none(key.object));
        key.kind = read_choice(reader, RECORD_INODE, RECORD_KIND_LAST);
        key.position = read_u64(reader);
        return key;
}

static bool holds_byte(struct bytes bytes, char byte) {
        return memchr(bytes.data, byte, bytes.size) != NULL;
}

int name_check(struct bytes name) {
        if (name.size > NAME_SIZE_MAX)
                return -ENAMETOOLONG;
        if (name.size == 0 || holds_byte(name, '/') || holds_byte(name, '\0'))
                return -EINVAL;
        if (bytes_equal(name, bytes_of_string(".")) || bytes_equal(name, bytes_of_string("..")))
                return -EINVAL;
        return 0;
}

int xattr_name_check(struct bytes name) {
        struct bytes prefix = bytes_of_string(XATTR_PREFIX);

        if (name.size > NAME_SIZE_MAX)
                return -ERANGE;
        if (name.size == 0 || holds_byte(name, '\0'))
                return -EINVAL;
        if (!bytes_equal(bytes_of(name.data, MIN(name.size, prefix.size)), prefix))
                return -EOPNOTSUPP;
        return name.size == prefix.size ? -EINVAL : 0;
}

int target_check(struct bytes target) {
        if (target.size > TARGET_SIZE_MAX)
                return -ENAMETOOLONG;
        return target.size == 0 || holds_byte(target, '\0') ? -EINVAL : 0;
}

void write_name(struct writer *writer, struct bytes name) {
        write_u8(writer, (uint8_t) name.size);
        write_raw(writer, name.data, name.size);
}

struct bytes read_name(struct reader *reader) {
        struct bytes name = read_span(reader, read_u8(reader));
        reader_require(reader, name_check(name) == 0);
        return name;
}

void write_inode(struct writer *writer, const struct inode *inode) {
        write_u32(writer, inode->mode);
        write_u32(writer, inode->uid);
        write_u32(writer, inode->gid);
        write_u32(writer, inode->links);
        write_u64(writer, inode->size);
        write_u64(writer, inode->allocated);
        write_u64(writer, inode->device);
        write_timestamp(writer, inode->atime);
        write_timestamp(writer, inode->mtime);
        write_timestamp(writer, inode->ctime);
        write_version(writer, inode->data_version);
        write_version(writer, inode->meta_version);
        write_object_id(writer, inode->parent);
}

static bool inode_fits_its_type(const struct inode *inode) {
        if (!S_ISDIR(inode->mode) && !object_is_none(inode->parent))
                return false;

        switch (inode->mode & ~(uint32_t) ALLPERMS) {
        case S_IFREG:
                return inode->size <= FILE_SIZE_MAX && inode->device == 0;
        case S_IFLNK:
                return inode->size > 0 && inode->size <= TARGET_SIZE_MAX && inode->device == 0;
        case S_IFCHR:
        case S_IFBLK:
                return inode->size == 0;
        case S_IFDIR:
        case S_IFIFO:
        case S_IFSOCK:
                return inode->size == 0 && inode->device == 0;
        default:
                return false;
        }
}

struct inode read_inode(struct reader *reader) {
        struct inode inode = { 0 };

        inode.mode = read_u32(reader);
        inode.uid = read_u32(reader);
        inode.gid = read_u32(reader);
        inode.links = read_u32(reader);
        inode.size = read_u64(reader);
        inode.allocated = read_u64(reader);
        inode.device = read_u64(reader);
        inode.atime = read_timestamp(reader);
        inode.mtime = read_timestamp(reader);
        inode.ctime = read_timestamp(reader);
        inode.data_version = read_version(reader);
        inode.meta_version = read_version(reader);
        inode.parent = read_object_id(reader);
        reader_require(reader, inode_fits_its_type(&inode));
        return inode;
}

void write_entry(struct writer *writer, const struct entry *entry) {
        write_name(writer, entry->name);
        write_object_id(writer, entry->child);
}

struct entry read_entry(struct reader *reader) {
        struct entry entry;

        entry.name = read_name(reader);
        entry.child = read_object_id(reader);
        reader_require(reader, !object_is_none(entry.child) && !object_equal(entry.child, OBJECT_ROOT));
        return entry;
}

void write_link(struct writer *writer, const struct link *link) {
        write_object_id(writer, link->folder);
        write_name(writer, link->name);
}

struct link read_link(struct reader *reader) {
        struct link link;

        link.folder = read_object_id(reader);
        reader_require(reader, !object_is_none(link.folder));
        link.name = read_name(reader);
        return link;
}

void write_xattr(struct writer *writer, const struct xattr *xattr) {
        write_name(writer, xattr->name);
        write_bytes(writer, xattr->value);
}

struct xattr read_xattr(struct reader *reader) {
        struct xattr xattr;

        xattr.name = read_span(reader, read_u8(reader));
        reader_require(reader, xattr_name_check(xattr.name) == 0);
        xattr.value = read_bytes(reader, XATTR_VALUE_SIZE_MAX);
        return xattr;
}

static bool is_name_position(uint64_t position) {
        return position >= NAME_POSITION_FIRST && position <= NAME_POSITION_LAST;
}

/* Reads the value, and tells whether it may be stored under this key. */
static bool value_fits_key(struct reader *value, const struct record_key *key) {
        switch (key->kind) {
        case RECORD_INODE: {
                struct inode inode = read_inode(value);
                return key->position == 0 && inode.allocated <= FILE_SIZE_MAX &&
                       !version_equal(inode.data_version, VERSION_SELF) &&
                       !version_equal(inode.meta_version, VERSION_SELF);
        }
        case RECORD_TARGET:
                return key->position == 0 && target_check(read_span(value, value->rest.size)) == 0;
        case RECORD_LINK:
                return !object_equal(read_link(value).folder, key->object);
        case RECORD_XATTR:
                read_xattr(value);
                return is_name_position(key->position);
        case RECORD_ENTRY:
                return is_name_position(key->position) && !object_equal(read_entry(value).child, key->object);
        case RECORD_EXTENT: {
                struct extent extent = read_extent(value);
                return (extent.source == EXTENT_CHUNK || extent.source == EXTENT_LOST) &&
                       key->position == extent_end(&extent) - 1;
        }
        case RECORD_SUMMARY:
                return object_equal(key->object, OBJECT_ROOT) && key->position == 0 && read_u64(value) > 0;
        }
        return false;
}

bool record_is_valid(const struct record *record) {
        struct reader value = reader_of(record->value);

        return !object_is_none(record->key.object) && value_fits_key(&value, &record->key) &&
               reader_finish(&value) == 0;
}
