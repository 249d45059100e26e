#include "common/fault_guard.h"

#include <setjmp.h>
#include <signal.h>

#include "common/memory.h"

static const int faults[] = { SIGBUS, SIGSEGV, SIGFPE };

/* A signal handler has no context but these. */
static struct sigaction displaced[ELEMENTS(faults)];
static _Thread_local sigjmp_buf *volatile landing;

void fault_guard_escape(void) {
        if (landing)
                siglongjmp(*landing, 1);
}

static void on_fault(int signal, siginfo_t *details, void *context) {
        bool was_sent = details->si_code <= 0;

        if (!was_sent && landing) {
                /* The jump leaves the signal mask alone, so that no guarded call needs to save it. */
                pthread_sigmask(SIG_SETMASK, &((ucontext_t *) context)->uc_sigmask, NULL);
                fault_guard_escape();
        }

        /* It is somebody else's. On return the instruction faults again, and meets their handler. */
        for (size_t i = 0; i < ELEMENTS(faults); i++)
                if (faults[i] == signal)
                        sigaction(signal, &displaced[i], NULL);
        if (was_sent)
                (void) raise(signal);
}

void fault_guard_install(void) {
        struct sigaction ours = { .sa_sigaction = on_fault, .sa_flags = SA_SIGINFO | SA_ONSTACK };

        for (size_t i = 0; i < ELEMENTS(faults); i++) {
                struct sigaction before;
                if (sigaction(faults[i], &ours, &before) == 0 && before.sa_sigaction != on_fault)
                        displaced[i] = before;
        }
}

bool fault_guard_run(int (*body)(void *context), void *context, int *ret) {
        sigjmp_buf *outer = landing;
        sigjmp_buf here;

        if (sigsetjmp(here, 0) != 0) {
                landing = outer;
                return false;
        }
        landing = &here;
        *ret = body(context);
        landing = outer;
        return true;
}
