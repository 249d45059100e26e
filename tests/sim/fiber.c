#include "tests/sim/fiber.h"

#include <sys/mman.h>
#include <ucontext.h>

#include "tests/support/test.h"

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#endif

#define STACK_SIZE MIB

struct place {
        ucontext_t registers;
        const void *stack;
        size_t stack_size;
};

struct fiber {
        struct place inside, outside;
        void *stack;
        void (*function)(void *context); /* NULL once it has returned */
        void *context;
};

/* makecontext() passes no pointer. */
static struct fiber *entered;

/* The sanitizer must be told of each change of stack. */
static void announce_departure(__attribute__((unused)) void **saved, __attribute__((unused)) const struct place *to) {
#ifdef __SANITIZE_ADDRESS__
        __sanitizer_start_switch_fiber(saved, to->stack, to->stack_size);
#endif
}

static void announce_arrival(__attribute__((unused)) void *saved, __attribute__((unused)) struct place *from) {
#ifdef __SANITIZE_ADDRESS__
        __sanitizer_finish_switch_fiber(saved, &from->stack, &from->stack_size);
#endif
}

/* As swapcontext(), of which the sanitizer warns. */
static void move(struct place *from, struct place *to) {
        volatile bool has_left = false;
        void *saved = NULL;

        assert_int_equal(getcontext(&from->registers), 0);
        if (!has_left) {
                has_left = true;
                announce_departure(&saved, to);
                setcontext(&to->registers);
        }
        announce_arrival(saved, to);
}

static void serve(void) {
        struct fiber *fiber = entered;

        announce_arrival(NULL, &fiber->outside);
        fiber->function(fiber->context);
        fiber->function = NULL;
        announce_departure(NULL, &fiber->outside);
        setcontext(&fiber->outside.registers);
}

struct fiber *fiber_new(void) {
        struct fiber *fiber = NEW(struct fiber);

        fiber->stack = mmap(NULL, STACK_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);
        assert_ptr_not_equal(fiber->stack, MAP_FAILED);
        fiber->inside = (struct place){ .stack = fiber->stack, .stack_size = STACK_SIZE };
        return fiber;
}

void fiber_free(struct fiber *fiber) {
        if (fiber)
                munmap(fiber->stack, STACK_SIZE);
        free(fiber);
}

bool fiber_start(struct fiber *fiber, void (*function)(void *context), void *context) {
        fiber->function = function;
        fiber->context = context;
        assert_int_equal(getcontext(&fiber->inside.registers), 0);
        fiber->inside.registers.uc_stack = (stack_t){ .ss_sp = fiber->stack, .ss_size = STACK_SIZE };
        makecontext(&fiber->inside.registers, serve, 0);
        entered = fiber;
        return fiber_resume(fiber);
}

bool fiber_resume(struct fiber *fiber) {
        move(&fiber->outside, &fiber->inside);
        return !fiber->function;
}

void fiber_yield(struct fiber *fiber) {
        move(&fiber->inside, &fiber->outside);
}
