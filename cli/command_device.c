/* The commands that bring a device in, and let go of it. */
#include <unistd.h>

#include "cli/device_folder.h"
#include "cli/device_table.h"
#include "cli/option_values.h"
#include "cli/orderer.h"
#include "cli/profile_choice.h"
#include "devices/disk_kind.h"

/* A folder that holds a device is not written to: the daemon will say whose it is. */
static const char *pick_profile(const char *folder) {
        CLEANUP(free) char *own = string_format("%s/" DEVICE_FOLDER, folder);

        return access(own, F_OK) == 0 ? disk_kind_told(folder) : disk_kind_measured(folder);
}

/* The order lacks only its folder. */
static int attach_from(const char *path, struct device_order order) {
        SCOPED(orderer_release) struct orderer orderer = {};
        CLEANUP(json_decref) json_t *result = NULL;
        CLEANUP(free) char *folder = NULL;

        int r = orderer_open(&orderer);
        if (r >= 0)
                r = device_folder_resolve(path, orderer.home->path, &folder);
        if (r < 0)
                return r;

        order.folder = folder;
        if (order.kind == ORDER_ADD && !order.profile)
                order.profile = pick_profile(folder);
        r = orderer_give(&orderer, &order, &result);
        if (r < 0)
                return r;

        const char *name = json_text_of(result, "device");
        printf("The device \"%s\" is attached.\n", name);
        if (order.kind == ORDER_ADD)
                printf("It keeps what you read and write. To have a folder on it always: bluefs affinity add FOLDER "
                       "--device %s\n",
                       name);
        return 0;
}

int command_device_add(const struct arguments *arguments) {
        struct device_order order = { ORDER_ADD, .fixed = arguments_option(arguments, "fixed") };
        const char *size = arguments_option(arguments, "size"), *choice = arguments_option(arguments, "profile");
        CLEANUP(free) char *profile = NULL;

        if (!arguments_option(arguments, "name"))
                return usage_error("device add needs --name NAME; for example: %s", arguments->command->example);
        if (option_label(arguments, "name", &order.device) != 0 ||
            (size && value_size("--size", size, DEVICE_SIZE_MIN, &order.size) != 0))
                return EXIT_USAGE;
        int r = choice && strcmp(choice, "auto") != 0 ? profile_choice_read(choice, &profile) : 0;
        order.profile = profile;
        return r ?: attach_from(arguments->operands.items[0], order);
}

int command_device_attach(const struct arguments *arguments) {
        return attach_from(arguments->operands.items[0], (struct device_order){ ORDER_ATTACH });
}

int command_device_detach(const struct arguments *arguments) {
        const char *name = arguments->operands.items[0];

        int r = orderer_give_one(&(struct device_order){
                ORDER_DETACH, name, .parting = arguments_option(arguments, "fast") ? PARTING_FAST : PARTING_STOCKED });
        if (r >= 0)
                printf("The device \"%s\" is detached; its medium can be ejected.\n", name);
        return r;
}

int command_device_flush(const struct arguments *arguments) {
        return orderer_give_one(&(struct device_order){ ORDER_FLUSH, arguments->operands.items[0] });
}

int command_device_forget(const struct arguments *arguments) {
        return orderer_give_one(&(struct device_order){ ORDER_FORGET, arguments->operands.items[0] });
}

int command_device_list(const struct arguments *arguments) {
        CLEANUP(json_decref) json_t *status = NULL;

        int r = daemon_require_status(&status);
        if (r < 0)
                return r;

        if (arguments_option(arguments, "json"))
                json_print(json_object_get(status, "devices"));
        else
                device_table_print_settings(json_object_get(status, "devices"));
        return 0;
}
