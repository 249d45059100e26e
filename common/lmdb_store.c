#include "common/lmdb_store.h"

#include <bsd/sys/queue.h>
#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/crypto.h"
#include "common/fault_guard.h"
#include "common/lmdb_files.h"

struct lmdb_store {
        struct kv_store store;
        MDB_env *environment;
        MDB_dbi database;
        int fd;
        unsigned page_size;
        enum kv_durability durability;
        /* In front of LMDB's own lock, so that no thread here waits behind a writer that was abandoned. */
        pthread_mutex_t writer_mutex;
        atomic_bool abandoned;

        LIST_ENTRY(lmdb_store) link;
        unsigned users;
        pid_t process;
        dev_t device;
        ino_t inode;
};

struct lmdb_transaction {
        struct kv view;
        struct lmdb_store *store;
        enum kv_access access;
        MDB_txn *handle;
        MDB_cursor *cursor;
        int failure;    /* a writer's first; every later call gives it again */
        bool mid_write; /* LMDB is changing pages, or a fault has caught it doing so */

        /* The arguments and the result of the guarded call. */
        struct bytes key;
        struct kv_pair found;
        struct writer copy;
};

/* LMDB's locks belong to the process, and a second environment on one file would break them. So opens are shared. */
static pthread_mutex_t open_stores_mutex = PTHREAD_MUTEX_INITIALIZER;
static LIST_HEAD(, lmdb_store) open_stores;

static struct lmdb_store *store_of(struct kv_store *store) {
        return CONTAINER_OF(store, struct lmdb_store, store);
}

static struct lmdb_transaction *transaction_of(struct kv *view) {
        return CONTAINER_OF(view, struct lmdb_transaction, view);
}

static MDB_val value_of(struct bytes bytes) {
        return (MDB_val){ bytes.size, (void *) bytes.data };
}

static uint64_t pair_checksum(struct kv_pair pair) {
        return checksum(checksum(0, pair.key), pair.value);
}

/* Moves the cursor. 1 and the verified pair, or 0 if there is none. */
static int step(struct lmdb_transaction *transaction, MDB_cursor_op operation, struct kv_pair *ret) {
        MDB_val key = value_of(transaction->key), stored = {};

        int result = mdb_cursor_get(transaction->cursor, &key, &stored, operation);
        if (result == MDB_NOTFOUND)
                return 0;
        if (result != 0 || key.mv_size == 0 || key.mv_size > KV_KEY_SIZE_MAX)
                return -EUCLEAN;

        struct reader reader = reader_of(bytes_of(stored.mv_data, stored.mv_size));
        uint64_t expected = read_u64(&reader);
        *ret = (struct kv_pair){ bytes_of(key.mv_data, key.mv_size), reader.rest };
        return !reader.failed && pair_checksum(*ret) == expected ? 1 : -EUCLEAN;
}

/* Finds the lowest pair from the key on. A search that a damaged key has misled ends next to that key, or between two
 * that do not enclose the one sought; so unless it hits, the pair before is checked too. */
static int locate(void *context) {
        struct lmdb_transaction *transaction = context;
        struct bytes key = transaction->key;

        int found = step(transaction, key.size > 0 ? MDB_SET_RANGE : MDB_FIRST, &transaction->found);
        if (found < 0)
                return found;
        int order = found ? bytes_compare(transaction->found.key, key) : 1;
        if (order <= 0)
                return order == 0 ? 1 : -EUCLEAN;

        struct kv_pair before;
        int r = step(transaction, found ? MDB_PREV : MDB_LAST, &before);
        return r < 0 || (r > 0 && bytes_compare(before.key, key) >= 0) ? -EUCLEAN : found;
}

static int run_guarded(struct lmdb_transaction *transaction, int (*body)(void *context)) {
        int r = transaction->failure;

        if (r == 0 && !fault_guard_run(body, transaction, &r))
                r = -EUCLEAN;
        /* One damaged pair need not keep a reader from the others. */
        if (r < 0 && transaction->access == KV_WRITE)
                transaction->failure = r;
        return r;
}

static int search(struct lmdb_transaction *transaction, struct bytes key) {
        transaction->key = key;
        int r = run_guarded(transaction, locate);
        /* The cursor may rest on a bad page, where its next search would start. */
        if (r < 0 && transaction->access == KV_READ)
                (void) mdb_cursor_renew(transaction->handle, transaction->cursor);
        return r;
}

static int transaction_get(struct kv *view, struct bytes key, struct bytes *ret) {
        struct lmdb_transaction *transaction = transaction_of(view);

        int r = search(transaction, key);
        if (r <= 0 || !bytes_equal(transaction->found.key, key))
                return MIN(r, 0);
        *ret = transaction->found.value;
        return 1;
}

static int transaction_seek(struct kv *view, struct bytes first, struct bytes last, struct kv_pair *ret) {
        struct lmdb_transaction *transaction = transaction_of(view);

        int r = search(transaction, first);
        if (r <= 0 || bytes_compare(transaction->found.key, last) > 0)
                return MIN(r, 0);
        *ret = transaction->found;
        return 1;
}

static int end_write(struct lmdb_transaction *transaction, int result) {
        transaction->mid_write = false;
        return lmdb_errno(result, transaction->store->fd);
}

static int put_copy(void *context) {
        struct lmdb_transaction *transaction = context;
        size_t key_size = transaction->key.size;
        MDB_val key = { key_size, transaction->copy.data };
        MDB_val stored = { transaction->copy.size - key_size, transaction->copy.data + key_size };

        transaction->mid_write = true;
        return end_write(transaction, mdb_cursor_put(transaction->cursor, &key, &stored, 0));
}

static int transaction_put(struct kv *view, struct bytes key, struct bytes value) {
        struct lmdb_transaction *transaction = transaction_of(view);
        if (transaction->access != KV_WRITE)
                return -EROFS;

        /* LMDB is not let loose on a page before a search has found that page sound. */
        int r = search(transaction, key);
        if (r < 0)
                return r;

        /* Either may lie in a page that the put rearranges. */
        transaction->copy.size = 0;
        write_raw(&transaction->copy, key.data, key.size);
        write_u64(&transaction->copy, pair_checksum((struct kv_pair){ key, value }));
        write_raw(&transaction->copy, value.data, value.size);
        return run_guarded(transaction, put_copy);
}

static bool may_share_page(const struct lmdb_store *store, const void *a, const void *b) {
        return MAX((uintptr_t) a, (uintptr_t) b) - MIN((uintptr_t) a, (uintptr_t) b) < store->page_size;
}

/* Walks from the pair that was found through the next two pages, verifies a pair in each, and comes back. */
static int check_neighbours(struct lmdb_transaction *transaction, MDB_cursor_op direction) {
        struct kv_pair pair = transaction->found;

        for (int hops = 0, result = 0; hops < 2 && result == 0; hops++) {
                MDB_val key = value_of(pair.key);
                while (result == 0 && may_share_page(transaction->store, key.mv_data, pair.key.data))
                        result = mdb_cursor_get(transaction->cursor, &key, NULL, direction);
                if (result != MDB_NOTFOUND && (result != 0 || step(transaction, MDB_GET_CURRENT, &pair) <= 0))
                        return -EUCLEAN;
        }
        return step(transaction, MDB_SET_KEY, &pair) > 0 ? 0 : -EUCLEAN;
}

static int remove_current(void *context) {
        struct lmdb_transaction *transaction = context;

        /* A removal may merge the page, and then its parent, with a neighbour. If that one is damaged LMDB overruns its
         * heap, which no guard can undo. A scratch store is spared the cost: it never outlives its process. */
        if (transaction->store->durability == KV_DURABLE &&
            (check_neighbours(transaction, MDB_PREV) < 0 || check_neighbours(transaction, MDB_NEXT) < 0))
                return -EUCLEAN;

        transaction->mid_write = true;
        return end_write(transaction, mdb_cursor_del(transaction->cursor, 0));
}

static int transaction_remove(struct kv *view, struct bytes key) {
        struct lmdb_transaction *transaction = transaction_of(view);
        if (transaction->access != KV_WRITE)
                return -EROFS;

        struct bytes value;
        int r = transaction_get(view, key, &value);
        return r <= 0 ? r : run_guarded(transaction, remove_current);
}

static const struct kv_operations transaction_operations = {
        .get = transaction_get,
        .seek = transaction_seek,
        .put = transaction_put,
        .remove = transaction_remove,
};

static void store_abort(struct kv_store *base, struct kv *view) {
        struct lmdb_store *store = store_of(base);
        struct lmdb_transaction *transaction = transaction_of(view);

        if (transaction->mid_write) {
                /* LMDB's lists may now point into a stack that is gone, so that even an abort would crash. The
                 * transaction and its environment are left as they are for as long as the process lives. */
                store->abandoned = true;
        } else {
                mdb_cursor_close(transaction->cursor);
                mdb_txn_abort(transaction->handle);
        }
        if (transaction->access == KV_WRITE)
                pthread_mutex_unlock(&store->writer_mutex);
        writer_release(&transaction->copy);
        free(transaction);
}

static int start(void *context) {
        struct lmdb_transaction *transaction = context;
        struct lmdb_store *store = transaction->store;
        unsigned flags = transaction->access == KV_READ ? MDB_RDONLY : 0;

        /* The snapshot of a process that died would keep every page that is freed from being used again. */
        if (transaction->access == KV_WRITE)
                (void) mdb_reader_check(store->environment, NULL);

        transaction->mid_write = transaction->access == KV_WRITE;
        int result = mdb_txn_begin(store->environment, NULL, flags, &transaction->handle);
        if (result == MDB_READERS_FULL && mdb_reader_check(store->environment, NULL) == 0)
                result = mdb_txn_begin(store->environment, NULL, flags, &transaction->handle);
        if (result == 0)
                result = mdb_cursor_open(transaction->handle, store->database, &transaction->cursor);
        return end_write(transaction, result);
}

/* Touches both meta pages. In a file that was cut that short, a begin would fault with a lock or a slot taken. */
static int touch_meta_pages(void *context) {
        struct lmdb_transaction *transaction = context;
        MDB_envinfo information;
        return -mdb_env_info(transaction->store->environment, &information);
}

static int store_begin(struct kv_store *base, enum kv_access access, struct kv **ret) {
        struct lmdb_transaction *transaction = NEW(struct lmdb_transaction);
        transaction->view.operations = &transaction_operations;
        transaction->store = store_of(base);
        transaction->access = access;

        if (access == KV_WRITE)
                pthread_mutex_lock(&transaction->store->writer_mutex);
        int r = transaction->store->abandoned ? -EUCLEAN : run_guarded(transaction, touch_meta_pages);
        if (r >= 0)
                r = run_guarded(transaction, start);
        if (r < 0) {
                store_abort(base, &transaction->view);
                return r;
        }
        *ret = &transaction->view;
        return 0;
}

static int commit(void *context) {
        struct lmdb_transaction *transaction = context;

        mdb_cursor_close(TAKE(transaction->cursor));
        transaction->mid_write = true;
        return end_write(transaction, mdb_txn_commit(TAKE(transaction->handle)));
}

static int store_commit(struct kv_store *base, struct kv *view) {
        struct lmdb_transaction *transaction = transaction_of(view);

        int r = transaction->access == KV_WRITE ? run_guarded(transaction, commit) : 0;
        store_abort(base, view);
        return r;
}

/* With open_stores_mutex held. */
static void release(struct lmdb_store *store) {
        if (--store->users > 0 || store->abandoned)
                return;
        LIST_REMOVE(store, link);
        mdb_env_close(store->environment);
        pthread_mutex_destroy(&store->writer_mutex);
        free(store);
}

static void store_close(struct kv_store *base) {
        pthread_mutex_lock(&open_stores_mutex);
        release(store_of(base));
        pthread_mutex_unlock(&open_stores_mutex);
}

static const struct kv_store_operations store_operations = {
        .begin = store_begin,
        .commit = store_commit,
        .abort = store_abort,
        .close = store_close,
};

/* Flags that this code never sets would make LMDB read the pages in another way. */
static int open_database(void *context) {
        struct lmdb_store *store = context;
        MDB_txn *handle = NULL;
        MDB_stat statistics = {};
        unsigned flags = 0;

        int result = mdb_reader_check(store->environment, NULL);
        if (result == 0)
                result = mdb_txn_begin(store->environment, NULL, MDB_RDONLY, &handle);
        if (result == 0)
                result = mdb_dbi_open(handle, NULL, 0, &store->database);
        if (result == 0)
                result = mdb_dbi_flags(handle, store->database, &flags);
        if (result == 0)
                result = mdb_stat(handle, store->database, &statistics);
        store->page_size = statistics.ms_psize;
        mdb_txn_abort(handle);
        return flags != 0 || result == MDB_MAP_RESIZED ? -EUCLEAN : lmdb_errno(result, store->fd);
}

/* Reads down to the first key. Most damage that is not local, such as a file cut short, shows there. */
static int probe(struct lmdb_store *store) {
        struct kv *view = NULL;
        int r = store_begin(&store->store, KV_READ, &view);
        if (r < 0)
                return r;
        r = search(transaction_of(view), (struct bytes){});
        store_abort(&store->store, view);
        return MIN(r, 0);
}

static struct lmdb_store *find_open(int folder_fd, const char *name) {
        struct lmdb_store *store;
        struct stat status;

        if (fstatat(folder_fd, name, &status, 0) < 0)
                return NULL;
        LIST_FOREACH (store, &open_stores, link)
                if (store->device == status.st_dev && store->inode == status.st_ino && store->process == getpid())
                        return store;
        return NULL;
}

static int open_shared(int folder_fd, const char *name, enum kv_durability durability, struct kv_store **ret) {
        struct lmdb_store *store = durability == KV_DURABLE ? find_open(folder_fd, name) : NULL;
        if (store) {
                if (store->abandoned)
                        return -EUCLEAN;
                store->users++;
                *ret = &store->store;
                return 0;
        }

        MDB_env *environment = NULL;
        int r = lmdb_files_open(folder_fd, name, durability, &environment);
        if (r < 0)
                return r;

        store = NEW(struct lmdb_store);
        store->store.operations = &store_operations;
        store->environment = environment;
        store->durability = durability;
        store->users = 1;
        store->process = getpid();
        pthread_mutex_init(&store->writer_mutex, NULL);
        mdb_env_get_fd(environment, &store->fd);
        LIST_INSERT_HEAD(&open_stores, store, link);

        struct stat status;
        r = fstat(store->fd, &status) < 0 ? -errno : 0;
        if (r >= 0 && !fault_guard_run(open_database, store, &r))
                r = -EUCLEAN;
        if (r >= 0)
                r = probe(store);
        if (r < 0) {
                release(store);
                return r;
        }
        store->device = status.st_dev;
        store->inode = status.st_ino;
        *ret = &store->store;
        return 0;
}

int lmdb_store_open(int folder_fd, const char *name, enum kv_durability durability, struct kv_store **ret) {
        pthread_mutex_lock(&open_stores_mutex);
        fault_guard_install();
        int r = open_shared(folder_fd, name, durability, ret);
        pthread_mutex_unlock(&open_stores_mutex);
        return r;
}

int lmdb_store_remove(int folder_fd, const char *name) {
        int r = lmdb_files_remove(folder_fd, name);
        return r >= 0 && fsync(folder_fd) < 0 ? -errno : r;
}
