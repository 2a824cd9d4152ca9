// What the kernels use of CUDA, so that their unmodified source compiles as C++.
// A runner gives each CUDA thread a fiber (fibers.cpp) or a real thread (sanitized.cpp).
#include <math.h>

#include <utility>

#define __global__
#define __device__
#define __launch_bounds__(...)
#define __shared__ static  // one copy of this library runs one block at a time

#ifndef PER_THREAD
#define PER_THREAD
#endif

struct Index {
    unsigned x;
};
static PER_THREAD Index threadIdx, blockIdx, gridDim;
static PER_THREAD void (*wait_for_block)();

static void __syncthreads() {
    const Index own = threadIdx;  // fibers share the variable
    wait_for_block();
    threadIdx = own;
}

template <typename T>
static T atomicAdd(T* address, T value) {
    return __atomic_fetch_add(address, value, __ATOMIC_RELAXED);  // orders nothing, as on a GPU
}

static float __uint_as_float(unsigned bits) { return __builtin_bit_cast(float, bits); }
static unsigned __float_as_uint(float value) { return __builtin_bit_cast(unsigned, value); }

template <typename... Parameters>
static void call_kernel(void (*kernel)(Parameters...), void** arguments) {
    [&]<size_t... k>(std::index_sequence<k...>) {
        kernel(*(Parameters*)arguments[k]...);
    }(std::index_sequence_for<Parameters...>());
}

#define EXPORT(kernel)                                                                    \
    extern "C" void thread_of_##kernel(void** arguments, unsigned thread, unsigned block, \
                                       unsigned blocks, void (*barrier)()) {              \
        threadIdx.x = thread, blockIdx.x = block, gridDim.x = blocks;                     \
        wait_for_block = barrier;                                                         \
        call_kernel(kernel, arguments);                                                   \
    }
