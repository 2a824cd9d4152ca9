// What the kernels use of CUDA, so that their unmodified source compiles as C++.
// A runner gives each CUDA thread a fiber (fibers.cpp) or a real thread (sanitized.cpp).
// The mathematics is the compiler's own, since <math.h> takes longer to read than a kernel.
#define __global__
#define __device__
#define __launch_bounds__(...)
#define __shared__ static  // one copy of this library runs one block at a time

#ifndef PER_THREAD
#define PER_THREAD
#endif

#define UNARY(name)                                             \
    static double name(double x) { return __builtin_##name(x); } \
    static float name##f(float x) { return __builtin_##name##f(x); }
#define BINARY(name)                                                         \
    static double name(double x, double y) { return __builtin_##name(x, y); } \
    static float name##f(float x, float y) { return __builtin_##name##f(x, y); }
UNARY(fabs) UNARY(sqrt) UNARY(exp) UNARY(log) UNARY(floor) UNARY(trunc) UNARY(rint)
BINARY(fmin) BINARY(fmax) BINARY(pow)
static double fma(double x, double y, double z) { return __builtin_fma(x, y, z); }
static float fmaf(float x, float y, float z) { return __builtin_fmaf(x, y, z); }

template <typename T>
static T min(T a, T b) {
    return a < b ? a : b;
}
template <typename T>
static T max(T a, T b) {
    return a > b ? a : b;
}

struct Index {
    unsigned x;
};
static PER_THREAD Index threadIdx, blockIdx, gridDim;
static PER_THREAD void (*wait_for_others)(bool whole_block);

static void wait_for(bool whole_block) {
    const Index own = threadIdx;  // fibers share the variable
    wait_for_others(whole_block);
    threadIdx = own;
}

static void __syncthreads() { wait_for(true); }

// A lane that is ahead may offer its next value while another still reads, so two boxes take turns.
static struct {
    unsigned turn;
    unsigned long long boxes[2];
} offers[1024];

template <typename T>
static T shuffle(unsigned mask, T value, unsigned lane) {
    if (mask != ~0u) __builtin_trap();
    const unsigned turn = offers[threadIdx.x].turn ^= 1;
    __builtin_memcpy(&offers[threadIdx.x].boxes[turn], &value, sizeof value);
    wait_for(false);
    __builtin_memcpy(&value, &offers[threadIdx.x / 32 * 32 + lane].boxes[turn], sizeof value);
    return value;
}

template <typename T>
static T __shfl_sync(unsigned mask, T value, unsigned lane) {
    return shuffle(mask, value, lane % 32);
}

template <typename T>
static T __shfl_xor_sync(unsigned mask, T value, unsigned bits) {
    return shuffle(mask, value, threadIdx.x % 32 ^ bits);
}

template <typename T>
static T __shfl_up_sync(unsigned mask, T value, unsigned apart) {
    const unsigned lane = threadIdx.x % 32;
    return shuffle(mask, value, lane < apart ? lane : lane - apart);
}

template <typename T>
static T __shfl_down_sync(unsigned mask, T value, unsigned apart) {
    const unsigned lane = threadIdx.x % 32;
    return shuffle(mask, value, lane + apart < 32 ? lane + apart : lane);
}

static unsigned __ballot_sync(unsigned mask, bool vote) {
    shuffle(mask, vote, 0);
    const unsigned turn = offers[threadIdx.x].turn, first = threadIdx.x / 32 * 32;
    unsigned votes = 0;
    for (unsigned lane = 0; lane < 32; ++lane) votes |= (offers[first + lane].boxes[turn] & 1) << lane;
    return votes;
}

static void __syncwarp() { wait_for(false); }
static int __clz(unsigned bits) { return bits ? __builtin_clz(bits) : 32; }

// These order nothing, as on a GPU.
template <typename T>
static T atomicAdd(T* address, T value) {
    return __atomic_fetch_add(address, value, __ATOMIC_RELAXED);
}
template <typename T>
static T atomicOr(T* address, T value) {
    return __atomic_fetch_or(address, value, __ATOMIC_RELAXED);
}

using Long = unsigned long long;
static float __uint_as_float(unsigned bits) { return __builtin_bit_cast(float, bits); }
static unsigned __float_as_uint(float value) { return __builtin_bit_cast(unsigned, value); }
static int __double2loint(double value) { return __builtin_bit_cast(Long, value); }
static int __double2hiint(double value) { return __builtin_bit_cast(Long, value) >> 32; }
static double __hiloint2double(unsigned high, unsigned low) {
    return __builtin_bit_cast(double, (Long)high << 32 | low);
}
static int __float2int_rn(float value) { return (int)rintf(value); }
static float __fdividef(float x, float y) { return x * (1 / y); }

static unsigned __byte_perm(unsigned low, unsigned high, unsigned choice) {
    const Long bytes = (Long)high << 32 | low;
    const auto byte = [&](int k) { return unsigned(bytes >> (choice >> 4 * k & 7) * 8 & 255) << 8 * k; };
    return byte(0) | byte(1) | byte(2) | byte(3);
}

template <int... k>
struct Call {
    template <typename... Parameters>
    static void with(void (*kernel)(Parameters...), void** arguments) {
        kernel(*(Parameters*)arguments[k]...);
    }
};

template <typename... Parameters>
static void call_kernel(void (*kernel)(Parameters...), void** arguments) {
    Call<__integer_pack(int(sizeof...(Parameters)))...>::with(kernel, arguments);
}

#define EXPORT(kernel)                                                                    \
    extern "C" void thread_of_##kernel(void** arguments, unsigned thread, unsigned block, \
                                       unsigned blocks, void (*barrier)(bool)) {          \
        threadIdx.x = thread, blockIdx.x = block, gridDim.x = blocks;                     \
        wait_for_others = barrier;                                                        \
        call_kernel(kernel, arguments);                                                   \
    }
