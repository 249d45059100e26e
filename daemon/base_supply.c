#include "daemon/base_supply.h"

#include "daemon/relic_writer.h"

#define DAMAGE_CAUSE                                                                                                   \
        "rests on a version that the server no longer keeps and this machine holds only in part; the rest gives an "   \
        "I/O error until it is written again"

struct wanted_base {
        struct object_id id;    /* in the transaction */
        struct object_id local; /* here, where it may have followed a forward since */
        struct inode inode;     /* no mode unless the transaction has it */
        uint64_t next_xattr, next_offset;
};

struct base_supply {
        struct base_supply_options options;
        struct courier *courier;
        bool busy;
        ARRAY(struct wanted_base) bases; /* in order of id */
        size_t next;
};

static int compare_bases(const void *left, const void *right) {
        uint64_t a = ((const struct wanted_base *) left)->id.value, b = ((const struct wanted_base *) right)->id.value;
        return (a > b) - (a < b);
}

static struct wanted_base *find_base(const struct base_supply *supply, struct object_id id) {
        if (supply->bases.count == 0)
                return NULL;
        return bsearch(&(struct wanted_base){ id }, supply->bases.items, supply->bases.count,
                       sizeof(struct wanted_base), compare_bases);
}

static void on_lost(void *context, struct object_id id) {
        struct base_supply *supply = context;
        const struct wanted_base *base = find_base(supply, id);
        struct object_view file;

        if (base && view_object(supply->options.view, base->local, &file) >= 0 && !file.state.unlinked)
                damage_report_add(supply->options.damage, &(struct damage){ base->local, .cause = DAMAGE_CAUSE });
}

static struct link name_of(struct view *view, const struct object_view *object) {
        struct record record;

        if (view_next_held_record(view, object, RECORD_LINK, 0, &record) <= 0)
                return (struct link){ 0 };

        struct reader reader = reader_of(record.value);
        struct link link = read_link(&reader);
        return reader.failed ? (struct link){ 0 } : link;
}

/* False if there is more of it to write. */
static bool write_base(struct base_supply *supply, struct wanted_base *base, struct writer *changes) {
        struct view *view = supply->options.view;
        struct relic_writer relic = { base->id, base->inode, .with_content = true, base->next_xattr,
                                      base->next_offset };

        if (base->inode.mode == 0)
                return true;
        if (view_object(view, base->local, &relic.holder) < 0)
                relic.holder = (struct object_view){ base->local };
        relic.name = name_of(view, &relic.holder);

        bool ended = relic_write(view, &relic, changes);
        base->next_xattr = relic.next_xattr;
        base->next_offset = relic.next_offset;
        if (relic.has_gaps)
                on_lost(supply, base->id);
        return ended;
}

/* With a new id each time, as the server may have collected what it was given before. */
static void send_next(struct base_supply *supply) {
        SCOPED(writer_release) struct writer changes = { 0 };
        struct transaction transaction = { .time = loop_wall_time(supply->options.loop),
                                           .purpose = TRANSACTION_SUPPLIES };

        while (supply->next < supply->bases.count && write_base(supply, &supply->bases.items[supply->next], &changes))
                supply->next++;
        loop_random(supply->options.loop, &transaction.id, sizeof(transaction.id));
        transaction.changes = writer_bytes(&changes);
        courier_send(supply->courier, &transaction);
}

static void on_sent(void *context, int result, const struct outcome *outcome) {
        struct base_supply *supply = context;

        if (result >= 0 && outcome->verdict == VERDICT_OK && supply->next < supply->bases.count) {
                send_next(supply);
                return;
        }
        supply->busy = false;
        if (result >= 0)
                supply->options.done(supply->options.context, outcome->verdict);
}

static int note_local_id(void *context, const struct overlay_touch *touch) {
        struct wanted_base *base = find_base(context, touch->named);

        if (base)
                base->local = touch->key.object;
        return 0;
}

void base_supply_start(struct base_supply *supply, uint64_t sequence, struct bytes changes, struct bytes objects) {
        supply->busy = true;
        supply->bases.count = supply->next = 0;
        for (struct reader rest = reader_of(objects); reader_more(&rest);) {
                struct object_id id = read_object_id(&rest);
                ARRAY_APPEND(&supply->bases, (struct wanted_base){ id, id });
        }
        if (supply->bases.count > 0)
                qsort(supply->bases.items, supply->bases.count, sizeof(struct wanted_base), compare_bases);

        for (struct reader rest = reader_of(changes); reader_more(&rest);) {
                struct change change = read_change(&rest);
                struct wanted_base *base = change.kind == CHANGE_INODE ? find_base(supply, change.object) : NULL;

                if (base && !change.inode.created)
                        base->inode = change.inode.before;
        }
        (void) overlay_visit_touches(supply->options.view->overlay, sequence, TOUCHED_INODES, note_local_id, supply);
        send_next(supply);
}

bool base_supply_is_busy(const struct base_supply *supply) {
        return supply->busy;
}

void base_supply_cancel(struct base_supply *supply) {
        supply->busy = false;
        courier_cancel(supply->courier);
}

struct base_supply *base_supply_new(const struct base_supply_options *options) {
        static const struct courier_handler handler = { on_lost, on_sent };
        struct base_supply *supply = NEW(struct base_supply);

        supply->options = *options;
        supply->courier = courier_new(options->view->devices, options->fragments, &handler, supply);
        return supply;
}

void base_supply_free(struct base_supply *supply) {
        courier_free(supply->courier);
        free(supply->bases.items);
        free(supply);
}
