// The solver's passes over all 256 by 256 pairs, in the two halves of `rows.cuh`, and in precision T.
// The rows are in shared memory, and thread k ends with level k of the result.

constexpr int HALVES = 2 * BINS;

// `method.model.sum_pairs`. For each i, the pairs of one half-level are a run of j.
template <typename T, typename A, typename B>
__device__ void begin_sum_pairs(const int*, const A* first, const B* second, T* halves) {
    for (unsigned half = threadIdx.x; half < HALVES; half += THREADS) {
        T sum = 0;
#pragma unroll 1
        for (unsigned i = half / 2; i < BINS; ++i) {
            if (first[i] == 0) continue;
            T run = 0;
            unsigned j = i ? (half * TOP + 2 * i - 1) / (2 * i) : half * BINS;
#pragma unroll 1
            for (; j < BINS && 2 * i * j < (half + 1) * TOP; ++j) run += (T)second[j];
            sum += (T)first[i] * run;
        }
        halves[half] = sum;
    }
}

template <typename T, typename A, typename B>
__device__ T end_sum_pairs(const int* nearest, const A*, const B*, const T* halves) {
    T sum = 0;
#pragma unroll 8
    for (int half = 0; half < HALVES; ++half) {
        if (nearest[half] == threadIdx.x) sum += halves[half];
    }
    return sum;
}

// `method.model.weigh_pairs`
template <typename T, typename A, typename B>
__device__ void begin_weigh_pairs(const int* nearest, const A* ratio, const B*, T* halves) {
    EACH(HALVES) halves[k] = ratio[clamp(nearest[k], 0, TOP)];
}

template <typename T, typename A, typename B>
__device__ T end_weigh_pairs(const int*, const A*, const B* other, const T* halves) {
    T sum = 0;
#pragma unroll 8
    for (unsigned j = 0; j < BINS; ++j) sum += halves[2 * threadIdx.x * j / TOP] * (T)other[j];
    return sum;
}

// `method.relight.sum_relit`. For each j, the pairs of one level are a run of i, whose start is
// guessed a little low. A location is an integer, as exact as a double and far quicker.
struct Location {
    static constexpr int POINT = 54;
    unsigned long long fixed;
    float inverse;
};

template <typename L, typename A, typename B>
__device__ void begin_sum_relit(const L* locations, const A*, const B*, Location* scratch) {
    const double own = fmin(fmax((double)locations[threadIdx.x], 0.0), 2.0);
    scratch[threadIdx.x] = {(unsigned long long)(own * (1ull << Location::POINT)),
                            1 / fmaxf((float)own, TINY)};
}

template <typename T, typename L, typename A, typename B>
__device__ T end_sum_relit(const L*, const A* reflectance, const B* light, const Location* scratch) {
    const int level = threadIdx.x;
    T sum = 0;
#pragma unroll 1
    for (int j = 0; j < BINS; ++j) {
        if (light[j] == 0) continue;
        const Location own = scratch[j];
        T run = 0;
#pragma unroll 1
        for (int i = (int)fminf(fmaxf((level - 0.5f) * own.inverse - 1, 0.0f), BINS); i < BINS; ++i) {
            const int reached = (i * own.fixed + (1ull << (Location::POINT - 1))) >> Location::POINT;
            if (reached > level) break;
            if (reached == level) run += (T)reflectance[i];
        }
        sum += run * (T)light[j];
    }
    return sum;
}
