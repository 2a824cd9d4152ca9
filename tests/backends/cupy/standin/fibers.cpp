// Runs a grid quickly, on one thread: each CUDA thread is a fiber that yields at a barrier.
#include <setjmp.h>
#include <ucontext.h>

using Thread = void (*)(void**, unsigned, unsigned, unsigned, void (*)());
constexpr unsigned MOST_THREADS = 1024;

static char stacks[MOST_THREADS][(1 << 15) + 320];  // staggered, to share the cache
static jmp_buf fibers[MOST_THREADS], scheduler;
static Thread body;
static void** arguments;
static unsigned created, thread, block, blocks, finished;

// swapcontext would make a system call at every switch.
__attribute__((noinline)) static void hand_over(jmp_buf from, jmp_buf to) {
    if (!_setjmp(from)) _longjmp(to, 1);
}

static void yield() { hand_over(fibers[thread], scheduler); }

static void serve() {
    for (;;) {
        yield();
        body(arguments, thread, block, blocks, yield);
        ++finished;
    }
}

__attribute__((noinline)) static void create_fiber() {
    static ucontext_t context;
    thread = created++;
    getcontext(&context);
    context.uc_stack = {stacks[thread], 0, sizeof stacks[thread]};
    makecontext(&context, serve, 0);
    if (!_setjmp(scheduler)) setcontext(&context);
}

// Returns false if some threads of a block end while others wait at a barrier.
extern "C" bool run_grid(Thread kernel, void** values, unsigned grid, unsigned threads) {
    while (created < threads) create_fiber();
    body = kernel, arguments = values, blocks = grid;
    for (block = 0; block < blocks; ++block) {
        for (finished = 0; finished == 0;) {
            for (thread = 0; thread < threads; ++thread) hand_over(scheduler, fibers[thread]);
        }
        if (finished < threads) {
            created = 0;
            return false;
        }
    }
    return true;
}
