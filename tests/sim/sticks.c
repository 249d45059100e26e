#include "tests/sim/sticks.h"

#include "tests/support/test.h"

#define ORDER_TIMEOUT (10 * MINUTE)

struct awaited_order {
        struct device_order order;
        bool finished;
        int result;
        char *message;
};

const char *stick_name(enum stick stick) {
        return strrchr(stick_folder(stick), '/') + 1;
}

const char *stick_folder(enum stick stick) {
        static const char *const folders[STICK_COUNT] = { "/media/stick", "/media/card" };

        return folders[stick];
}

const char *sim_name_of_stick(struct sim *sim, enum machine client, enum stick stick) {
        size_t count;
        CLEANUP(free) struct known_device *devices = wolverine_list_devices(sim_wolverine(sim, client), &count);

        for (size_t i = 0; i < count; i++)
                if (devices[i].folder && strcmp(devices[i].folder, stick_folder(stick)) == 0)
                        return devices[i].charter->name;
        return stick_name(stick);
}

enum machine sim_host(struct sim *sim, enum stick stick) {
        enum machine client = 0;

        while (client < CLIENT_COUNT && !virtual_media_holds(sim_media(sim, client), sim_stick(sim, stick)))
                client++;
        return client;
}

void sim_insert(struct sim *sim, enum stick stick, enum machine client) {
        assert_int_equal(sim_host(sim, stick), SERVER);
        virtual_media_mount(sim_media(sim, client), stick_folder(stick), sim_stick(sim, stick));
        sim_expect_slow_media(sim);
}

void sim_pull(struct sim *sim, enum stick stick) {
        enum machine host = sim_host(sim, stick);

        assert_int_not_equal(host, SERVER);
        virtual_media_unmount(sim_media(sim, host), sim_stick(sim, stick));
        virtual_disk_power_cut(sim_stick(sim, stick));
}

static void on_done(struct device_order *order, int result, const char *message) {
        struct awaited_order *awaited = CONTAINER_OF(order, struct awaited_order, order);

        awaited->finished = true;
        awaited->result = result;
        awaited->message = message ? string_format("%s", message) : NULL;
}

int sim_try_order(struct sim *sim, enum machine client, struct device_order *order, char **ret_message) {
        struct awaited_order awaited = { *order };

        awaited.order.done = on_done;
        wolverine_order(sim_wolverine(sim, client), &awaited.order);
        assert_false(awaited.finished);
        if (!scheduler_run_until(sim_scheduler(sim), &awaited.finished, ORDER_TIMEOUT))
                FAIL("stuck: an order of kind %d to %s does not end", order->kind, sim_name(client));
        if (awaited.result < 0 && !awaited.message)
                FAIL("an order of kind %d has failed, and does not say why", order->kind);
        *order = awaited.order;
        if (ret_message)
                *ret_message = TAKE(awaited.message);
        free(awaited.message);
        return awaited.result;
}

void sim_order(struct sim *sim, enum machine client, struct device_order order) {
        CLEANUP(free) char *message = NULL;

        if (sim_try_order(sim, client, &order, &message) < 0)
                FAIL("an order of kind %d to %s has failed: %s", order.kind, sim_name(client), message);
}

void sim_add_stick(struct sim *sim, enum stick stick, enum machine client, uint64_t size) {
        sim_insert(sim, stick, client);
        sim_order(sim, client,
                  (struct device_order){ ORDER_ADD, stick_name(stick), stick_folder(stick), .size = size });
}

void sim_plug(struct sim *sim, enum stick stick, enum machine client) {
        sim_insert(sim, stick, client);
        sim_order(sim, client, (struct device_order){ ORDER_ATTACH, .folder = stick_folder(stick), .unasked = true });
}

void sim_unplug(struct sim *sim, enum stick stick) {
        sim_order(sim, sim_host(sim, stick), (struct device_order){ ORDER_DETACH, stick_name(stick) });
        assert_false(virtual_disk_is_open(sim_stick(sim, stick)));
        sim_pull(sim, stick);
}

void sim_yank(struct sim *sim, enum stick stick) {
        enum machine host = sim_host(sim, stick);

        sim_pull(sim, stick);
        sim_order(sim, host,
                  (struct device_order){ ORDER_DETACH, sim_name_of_stick(sim, host, stick),
                                         .parting = PARTING_VANISHED });
}

void sim_pin(struct sim *sim, enum stick stick, const char *path) {
        sim_order(sim, sim_host(sim, stick), (struct device_order){ ORDER_PIN, stick_name(stick), .path = path });
}

struct holding sim_holding(struct sim *sim, enum stick stick, const char *path) {
        struct device_order order = { ORDER_WHERE, .path = path };
        size_t i = 0;

        assert_ok(sim_try_order(sim, sim_host(sim, stick), &order, NULL));
        while (i < order.whereabouts.count && strcmp(order.whereabouts.holdings[i].device, stick_name(stick)) != 0)
                i++;
        assert_true(i < order.whereabouts.count);
        return order.whereabouts.holdings[i];
}

struct known_device sim_device(struct sim *sim, enum machine client, const char *name) {
        size_t count, i = 0;
        CLEANUP(free) struct known_device *devices = wolverine_list_devices(sim_wolverine(sim, client), &count);

        while (i < count && strcmp(devices[i].status.name, name) != 0)
                i++;
        if (i == count)
                FAIL("%s knows no device \"%s\"", sim_name(client), name);
        return devices[i];
}

void assert_trouble(struct sim *sim, enum machine client, const char *name, const char *words) {
        const char *trouble = sim_device(sim, client, name).trouble;

        if (words ? !trouble || !strstr(trouble, words) : trouble != NULL)
                FAIL("the trouble of \"%s\" is \"%s\", in place of \"%s\"", name, trouble ?: "", words ?: "");
}
