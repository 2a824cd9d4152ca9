// Runs launches from standard input with a real thread for each CUDA thread, for the sanitizers.
// Two copies of the kernels' library take the even and the odd blocks at the same time, so that
// races between blocks show too. Every buffer has its exact size. test_sanitizers.py writes this:
//
//   launch:   text library, text its copy, text kernel, blocks, list of buffers, list of arguments
//   buffer:   text before, text after
//   argument: text, list of (offset in it, buffer, offset in the buffer)
//
// A number is 8 bytes. A text or a list starts with its length.
#include <dlfcn.h>
#include <pthread.h>

#include <cstdio>
#include <cstring>
#include <string>
#include <thread>
#include <vector>

using Thread = void (*)(void**, unsigned, unsigned, unsigned, void (*)(bool));
using Bytes = std::vector<char>;
constexpr unsigned THREADS = 256, TEAMS = 2, LANES = 32;

static pthread_barrier_t teams[TEAMS], warps[TEAMS * THREADS / LANES], everyone;
static thread_local unsigned team, warp;
static Thread kernels[TEAMS];
static std::vector<void*> arguments;
static unsigned blocks;  // 0 once there are no more launches

static size_t number() {
    size_t value = 0;
    return fread(&value, sizeof value, 1, stdin) ? value : 0;
}

static Bytes text() {
    Bytes bytes(number());
    if (fread(bytes.data(), 1, bytes.size(), stdin) != bytes.size()) abort();
    return bytes;
}

static std::string name() {
    const Bytes bytes = text();
    return {bytes.begin(), bytes.end()};
}

static void wait_for(bool block) { pthread_barrier_wait(block ? &teams[team] : &warps[warp]); }

static void serve(unsigned own_team, unsigned thread) {
    team = own_team, warp = (team * THREADS + thread) / LANES;
    while (pthread_barrier_wait(&everyone), blocks) {
        for (unsigned block = team; block < blocks; block += TEAMS) {
            kernels[team](arguments.data(), thread, block, blocks, wait_for);
            wait_for(true);  // the next block reuses the shared memory
        }
        pthread_barrier_wait(&everyone);
    }
}

// Returns whether the buffers end as they did with fibers.
static bool run_launch() {
    const std::string libraries[TEAMS] = {name(), name()}, kernel = "thread_of_" + name();
    for (unsigned k = 0; k < TEAMS; ++k) {
        kernels[k] = (Thread)dlsym(dlopen(libraries[k].c_str(), RTLD_NOW), kernel.c_str());
    }
    blocks = number();
    std::vector<Bytes> buffers(number()), wanted;
    for (Bytes& buffer : buffers) buffer = text(), wanted.push_back(text());
    std::vector<Bytes> values(number());
    arguments.clear();
    for (Bytes& value : values) {
        value = text();
        for (size_t pointers = number(); pointers; --pointers) {
            const size_t offset = number(), buffer = number();
            const char* address = buffers[buffer].data() + number();
            memcpy(&value[offset], &address, sizeof address);
        }
        arguments.push_back(value.data());
    }
    pthread_barrier_wait(&everyone);
    pthread_barrier_wait(&everyone);
    return buffers == wanted;
}

int main() {
    std::vector<std::thread> threads;
    pthread_barrier_init(&everyone, nullptr, TEAMS * THREADS + 1);
    for (auto& barrier : teams) pthread_barrier_init(&barrier, nullptr, THREADS);
    for (auto& barrier : warps) pthread_barrier_init(&barrier, nullptr, LANES);
    for (unsigned k = 0; k < TEAMS * THREADS; ++k)
        threads.emplace_back(serve, k % TEAMS, k / TEAMS);
    for (size_t left = number(); left; --left) puts(run_launch() ? "same" : "different");
    blocks = 0;
    pthread_barrier_wait(&everyone);
    for (auto& thread : threads) thread.join();
}
