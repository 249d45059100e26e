/* Adding and attaching a device. */
#include <errno.h>
#include <inttypes.h>

#include "common/log.h"
#include "common/units.h"
#include "daemon/errand.h"
#include "devices/cache_identity.h"

/* Another daemon on this machine takes a moment to notice that its stick was pulled. */
#define CLAIM_PATIENCE (2 * SECOND)
#define RECOVERED_NAME "recovered"
#define RECOVERED_SIZE GIB

static int explain_findings(struct errand *errand) {
        const struct probe_findings *findings = &errand->findings;
        const char *folder = errand->order->folder;
        int r = findings->result;

        switch (r) {
        case -ENOMEDIUM:
                return errand_fail(errand, r,
                                   "%s holds no BlueFS device; check that its medium is mounted, or make one with "
                                   "'bluefs device add'",
                                   folder);
        case -EEXIST:
                return errand_fail(errand, r, "%s is a device already; use 'bluefs device attach'", folder);
        case -EMEDIUMTYPE:
                return errand_fail(errand, r,
                                   "the device in %s belongs to another volume, and is left as it is; use it with that "
                                   "one, or choose another folder",
                                   folder);
        case -EPROTONOSUPPORT:
                return errand_fail(errand, r,
                                   "the device in %s has format version %" PRIu32
                                   ", and this program knows only version %d; upgrade BlueFS",
                                   folder, findings->version, CACHE_FORMAT_VERSION);
        case -EUCLEAN:
                return errand_fail(errand, r,
                                   "the device in %s is damaged, and no longer says whose it is; 'bluefs device add' "
                                   "makes it anew",
                                   folder);
        case -EFBIG:
                return errand_fail(
                        errand, r,
                        "%s has room for %s, which is less than the size %s; free some space, or give a smaller --size",
                        folder, size_format(findings->room).text, size_format(findings->charter.size).text);
        case -ENOENT:
        case -ENOTDIR:
                return errand_fail(errand, r, "there is no folder %s; mount its medium, or make the folder", folder);
        case -EROFS:
        case -EACCES:
        case -EPERM:
                return errand_fail(errand, r, "cannot use %s (%s); make it writable for this user", folder,
                                   strerror(-r));
        case -ETIMEDOUT:
                return errand_fail(errand, r, "%s does not answer; check its medium, or plug it in again", folder);
        default:
                return errand_fail(errand, r,
                                   "cannot use %s (%s); check its medium, and that it and the home have room", folder,
                                   strerror(-r));
        }
}

static int create(struct errand *errand) {
        const struct device_order *order = errand->order;

        if (!errand_begins(errand))
                return errand->result < 0 ? explain_findings(errand) : ERRAND_NEXT;
        if (!label_is_valid(bytes_of_string(order->device)))
                return errand_fail(errand, -EINVAL,
                                   "\"%s\" cannot name a device; use up to %d letters, digits, '-', '_' and '.'",
                                   order->device, LABEL_SIZE_MAX);

        const struct roster_entry *namesake = roster_find_name(errand->parts->roster, order->device);
        if (namesake)
                return errand_fail(errand, -EEXIST, "the name \"%s\" is in use; choose another%s", order->device,
                                   namesake->id.value != 0 ? ", or 'bluefs device forget' the device that has it" : "");
        if (order->size != 0 && order->size < DEVICE_SIZE_MIN)
                return errand_fail(errand, -EINVAL, "a device needs a size of at least %s",
                                   size_format(DEVICE_SIZE_MIN).text);

        int r = errand_check_profile(errand, PROFILE_STORAGE);
        if (r < 0)
                return r;

        SCOPED(charter_release) struct charter charter = charter_named(order->device);
        charter.portable = !order->fixed;
        charter.size = order->size ?: CHARTER_UNSET;
        charter.delay = errand->parts->default_delay;
        free(charter.profile);
        charter.profile = string_format("%s", order->profile ?: "");
        errand->device.value = loop_random_u64(errand->parts->site.loop);
        return errand_probe(errand, PROBE_CREATE, order->folder, &charter);
}

static int examine(struct errand *errand) {
        struct probe_findings *findings = &errand->findings;

        if (errand_begins(errand))
                return errand_probe(errand, PROBE_EXAMINE, errand->order->folder, NULL);
        if (errand->result < 0)
                return explain_findings(errand);

        const struct roster_entry *entry = roster_find_id(errand->parts->roster, findings->device);
        bool is_known = entry && !entry->forgotten;
        bool is_welcome =
                is_known ? !errand->order->fixed || !entry->charter.portable
                         : !errand->order->fixed && !entry && findings->has_charter && findings->charter.portable;
        if (errand->order->unasked && !is_welcome)
                return errand_fail(errand, -ENOMEDIUM, "the device in %s is attached only when asked",
                                   errand->order->folder);

        errand->device = findings->device;
        if (!findings->has_charter) {
                charter_release(&findings->charter);
                findings->charter = is_known ? charter_copy(&entry->charter) : charter_named(RECOVERED_NAME);
        }
        if (!findings->has_charter && !is_known) {
                findings->charter.portable = true;
                findings->charter.size = RECOVERED_SIZE;
                findings->charter.delay = errand->parts->default_delay;
                errand->message = string_format("its settings and its affinity were damaged; set them anew with "
                                                "'bluefs device set' and 'bluefs affinity add'");
        }
        return ERRAND_NEXT;
}

static struct tenant *tenant_of(const struct errand *errand) {
        return keeper_tenant_of(errand->keeper, roster_find_id(errand->parts->roster, errand->device));
}

/* If the device is attached from another folder, it has either moved or been copied. */
static int check_twin(struct errand *errand) {
        struct tenant *twin = tenant_of(errand);

        if (errand_has_rival(errand))
                return 0;
        if (!twin || strcmp(twin->entry->folder, errand->order->folder) == 0)
                return ERRAND_NEXT;
        if (errand_begins(errand)) {
                errand->earlier = memory_duplicate(&errand->findings.charter, sizeof(struct charter));
                errand->findings.charter = (struct charter){};
                return errand_probe(errand, PROBE_EXAMINE, twin->entry->folder, NULL);
        }
        if (errand->result >= 0 && errand->findings.device.value == errand->device.value)
                return errand_fail(errand, -EBUSY,
                                   "%s is a copy of the device \"%s\", which is attached from %s; detach that first",
                                   errand->order->folder, twin->entry->charter.name, twin->entry->folder);
        keeper_dismiss(twin);
        return ERRAND_NEXT;
}

static const struct charter *charter_of(const struct errand *errand) {
        return errand->earlier ?: &errand->findings.charter;
}

static int claim(struct errand *errand) {
        struct media *media = errand->parts->site.media;
        enum departure departure = keeper_departure(errand->keeper, errand->device);

        if (tenant_of(errand))
                return ERRAND_NEXT;
        if (departure == DEPARTURE_HANGS)
                return errand_fail(
                        errand, -ETIMEDOUT,
                        "the device in %s has not answered since it was last attached; unplug it, and plug it in again",
                        errand->order->folder);
        if (departure == DEPARTURE_UNDER_WAY || errand_has_rival(errand))
                return errand_pause(errand);

        int r = media->claim(media, errand->order->folder, errand->device);
        if (r == -EBUSY && loop_now(errand->parts->site.loop) - errand->began < CLAIM_PATIENCE)
                return errand_pause(errand);
        if (r == -EBUSY)
                return errand_fail(
                        errand, r,
                        "the device in %s is attached to another BlueFS mount on this machine; detach it there first",
                        errand->order->folder);
        if (r < 0)
                return errand_fail(errand, r, "cannot claim the device in %s (%s); raise the limit on open files",
                                   errand->order->folder, strerror(-r));
        errand->claim = r;
        return ERRAND_NEXT;
}

static int admit(struct errand *errand) {
        struct roster_entry *entry =
                roster_enter(errand->parts->roster, errand->device, charter_of(errand), errand->order->folder);

        memcpy(errand->loading->name, entry->charter.name, sizeof(entry->charter.name));
        struct tenant *tenant = keeper_admit(errand->keeper, entry, errand->loading, errand->claim);
        if (!tenant)
                return errand_fail(errand, -EMFILE, "%d devices are attached already; detach one", DEVICES_MAX);

        errand->loading = NULL;
        errand->claim = -1;
        if (!errand->findings.has_charter)
                keeper_apply_charter(tenant);
        log_info("the device \"%s\" is attached from %s", entry->charter.name, entry->folder);
        return ERRAND_NEXT;
}

static int load(struct errand *errand) {
        struct cache_site site = errand->parts->site;

        if (errand->claim < 0)
                return ERRAND_NEXT;
        if (errand_begins(errand)) {
                site.path = errand->order->folder;
                site.device = errand->device;
                errand->loading = cache_attach(&site, charter_of(errand), errand_wake, errand);
                errand->waiting = true;
                return 0;
        }
        errand->findings.result = errand->result == -EUCLEAN ? -EIO : errand->result;
        return errand->result < 0 ? explain_findings(errand) : admit(errand);
}

static int await_catch_up(struct errand *errand) {
        const struct tenant *tenant = tenant_of(errand);

        if (!tenant)
                return errand_fail(errand, -ENODEV, "the device in %s has vanished; plug it in again",
                                   errand->order->folder);
        memcpy(errand->order->attached, tenant->entry->charter.name, sizeof(errand->order->attached));
        return tenant->catch_up ? 0 : ERRAND_NEXT;
}

const errand_step steps_to_add[] = { create, claim, load, errand_save_roster, await_catch_up, NULL };
const errand_step steps_to_attach[] = { examine, check_twin, claim, load, errand_save_roster, await_catch_up, NULL };
