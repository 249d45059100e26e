#include "tests/sim/circumstances.h"

uint64_t pick_setting(struct chance *chance, uint64_t usual, uint64_t low, uint64_t high) {
        return chance_one_in(chance, 2) ? usual : chance_between(chance, low, high);
}

void pick_circumstances(struct sim *sim, struct chance *chance, enum machine client,
                        const struct circumstance_limits *limits) {
        struct wolverine_settings *settings = sim_settings(sim, client);
        usec_t round_trip = pick_setting(chance, MILLISECOND, 100, limits->round_trip);

        virtual_link_shape(sim_link(sim, client), round_trip, pick_setting(chance, 100 * MIB, MIB, 10 * MIB));
        settings->queue_memory = pick_setting(chance, settings->queue_memory, 64 * KIB, limits->queue_memory);
        settings->cache_size = pick_setting(chance, settings->cache_size, 256 * KIB, limits->cache_size);
        settings->enode_cache_size = pick_setting(chance, settings->enode_cache_size, KIB, 8 * KIB);
        settings->server_delay = pick_setting(chance, settings->server_delay, MILLISECOND, 5 * SECOND);
        settings->cache_delay = pick_setting(chance, settings->cache_delay, MILLISECOND, 2 * SECOND);
}
