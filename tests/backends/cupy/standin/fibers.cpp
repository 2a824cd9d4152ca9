// Runs a grid quickly, on one thread: each CUDA thread is a fiber that yields at a barrier.
// A warp runs up to the block's next barrier before the next one starts, so that a missing barrier
// gives a wrong result.
#include <setjmp.h>
#include <ucontext.h>

using Thread = void (*)(void**, unsigned, unsigned, unsigned, void (*)(bool));
constexpr unsigned MOST_THREADS = 1024, LANES = 32;
enum Stop { AT_SHUFFLE, AT_BARRIER, AT_END };

static char stacks[MOST_THREADS][(1 << 15) + 320];  // staggered, to share the cache
static jmp_buf fibers[MOST_THREADS], scheduler;
static Thread body;
static void** arguments;
static unsigned created, thread, block, blocks;
static Stop stop;

// swapcontext would make a system call at every switch.
__attribute__((noinline)) static void hand_over(jmp_buf from, jmp_buf to) {
    if (!_setjmp(from)) _longjmp(to, 1);
}

static void yield(Stop where) {
    stop = where;
    hand_over(fibers[thread], scheduler);
}

static void wait_for(bool whole_block) { yield(whole_block ? AT_BARRIER : AT_SHUFFLE); }

static void serve() {
    for (;;) {
        yield(AT_END);
        body(arguments, thread, block, blocks, wait_for);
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

// Runs a warp through its shuffles. Returns false if its lanes stop for different reasons.
static bool run_warp(unsigned first, unsigned threads) {
    do {
        Stop all = AT_END;
        for (thread = first; thread < first + LANES && thread < threads; ++thread) {
            hand_over(scheduler, fibers[thread]);
            if (thread > first && stop != all) return false;
            all = stop;
        }
    } while (stop == AT_SHUFFLE);
    return true;
}

// Returns the barriers that the blocks passed, or -1 if only some threads reach one or a shuffle.
extern "C" int run_grid(Thread kernel, void** values, unsigned grid, unsigned threads) {
    while (created < threads) create_fiber();
    body = kernel, arguments = values, blocks = grid;
    int barriers = 0;
    for (block = 0; block < blocks; ++block) {
        do {
            Stop all = AT_END;
            for (unsigned first = 0; first < threads; first += LANES) {
                if (!run_warp(first, threads) || (first && stop != all)) {
                    created = 0;
                    return -1;
                }
                all = stop;
            }
            barriers += stop == AT_BARRIER;
        } while (stop == AT_BARRIER);
    }
    return barriers;
}
