// The solver's passes over all 256 by 256 pairs of levels, in precision T. In each, every thread has
// the same number of pairs, and every sum has a fixed order. Like the steps of `rows.cuh`, a pass
// has two halves with a barrier between them. The histograms are in shared memory, and thread k
// ends with level k of the result.

__device__ inline float multiply_add(float a, float b, float c) { return fmaf(a, b, c); }
__device__ inline double multiply_add(double a, double b, double c) { return fma(a, b, c); }

// A histogram for each warp, so that adding to it needs no atomics.
template <typename T>
struct WarpSums {
    T rows[WARPS][BINS];

    __device__ T* clear_own() {
        T* const own = rows[threadIdx.x / LANES];
#pragma unroll
        for (int n = 0; n < BINS; n += LANES) own[n + threadIdx.x % LANES] = 0;
        __syncwarp();
        return own;
    }

    __device__ T total() const {
        T sum = rows[0][threadIdx.x];
#pragma unroll
        for (int warp = 1; warp < WARPS; ++warp) sum += rows[warp][threadIdx.x];
        return sum;
    }
};

// Adds a warp's values to their levels in `sums`. The levels must ascend, within each lane and from
// one lane to the next.
template <typename T>
struct SegmentedSum {
    T* sums;
    int level;
    T sum;

    // Only one lane sees a given level end before its own values do.
    __device__ void add(int own, T value) {
        if (own != level) sums[level] += sum, sum = 0;
        level = own, sum += value;
    }

    // Lanes that end in the same level add up what is left, and the last of them stores it.
    __device__ void finish() {
        const int lane = threadIdx.x % LANES;
        const bool last = __shfl_down_sync(ALL_LANES, level, 1) != level || lane == LANES - 1;
        if (const unsigned lasts = __ballot_sync(ALL_LANES, last); lasts != ALL_LANES) {
            const int first = LANES - __clz(lasts & ((1u << lane) - 1));
#pragma unroll
            for (int apart = 1; apart < LANES; apart *= 2) {
                const T earlier = __shfl_up_sync(ALL_LANES, sum, apart);
                if (lane - apart >= first) sum += earlier;
            }
        }
        __syncwarp();
        if (last) sums[level] += sum;
        __syncwarp();
    }
};

#ifdef CHUNKS
// `method.model.sum_pairs`, over the pairs of `pair_table.py`. `nearest` ascends.
struct alignas(16) Chunk {
    unsigned words[CHUNK];
};
__device__ const Chunk chunks[CHUNKS * THREADS] = CHUNK_WORDS;
__device__ const unsigned short chunk_halves[CHUNKS * THREADS] = CHUNK_HALVES;

template <typename T>
struct SumPairs {
    struct alignas(2 * sizeof(T)) Both {
        T first, second;
    } items[ZERO + 1];
    WarpSums<T> sums;

    __device__ Both at(unsigned offset) const {
        return *(const Both*)((const char*)items + offset * (sizeof(Both) / 8));
    }
};

template <typename T, typename A, typename B>
__device__ void begin_sum_pairs(const int* nearest, const A* first, const B* second,
                                SumPairs<T>* scratch) {
    const int k = threadIdx.x;
    scratch->items[k] = {(T)first[k], (T)second[k]};
    scratch->items[HALVED + k] = {(T)first[k] / 2, (T)second[k] / 2};
    if (k == 0) scratch->items[ZERO] = {0, 0};
    __syncthreads();

    SegmentedSum<T> segments = {scratch->sums.clear_own(), nearest[chunk_halves[k]] & TOP, 0};
#pragma unroll 4  // so that reading the next chunks overlaps the arithmetic
    for (int n = 0; n < CHUNKS; ++n) {
        const Chunk chunk = chunks[n * THREADS + k];
        T direct = 0, mirrored = 0;
#pragma unroll
        for (const unsigned word : chunk.words) {
            const auto i = scratch->at(word & 0xffff), j = scratch->at(word >> 16);
            direct = multiply_add(i.first, j.second, direct);
            mirrored = multiply_add(j.first, i.second, mirrored);
        }
        segments.add(nearest[chunk_halves[n * THREADS + k]] & TOP, direct + mirrored);
    }
    segments.finish();
}

template <typename T, typename A, typename B>
__device__ T end_sum_pairs(const int*, const A*, const B*, const SumPairs<T>* scratch) {
    return scratch->sums.total();
}
#endif

// `method.model.weigh_pairs`. Thread i sums over j, so that neighbours read nearby ratios.
template <typename T>
struct WeighPairs {
    T ratios[2 * BINS];  // by half-level
    alignas(16) T other[BINS];
};

template <typename T, typename A, typename B>
__device__ void begin_weigh_pairs(const int* nearest, const A* ratio, const B* other,
                                  WeighPairs<T>* scratch) {
    EACH(2 * BINS) scratch->ratios[k] = ratio[nearest[k] & TOP];
    scratch->other[threadIdx.x] = other[threadIdx.x];
}

template <typename T, typename A, typename B>
__device__ T end_weigh_pairs(const int*, const A*, const B*, const WeighPairs<T>* scratch) {
    const unsigned step = ((2 * threadIdx.x << 16) + TOP - 1) / TOP;  // j step >> 16 is 2 i j / TOP
    T sums[2] = {};
#pragma unroll 32
    for (unsigned j = 0; j < BINS; ++j)
        sums[j % 2] = multiply_add(scratch->ratios[j * step >> 16], scratch->other[j], sums[j % 2]);
    return sums[0] + sums[1];
}

// `method.relight.sum_relit`. A warp takes 32 illuminations in turn, and a lane 8 reflectances.
template <typename T, typename L, typename A, typename B>
__device__ void begin_sum_relit(const L* locations, const A* reflectance, const B* light,
                                WarpSums<T>* scratch) {
    // In fixed point, a location is as exact as a double and far quicker.
    constexpr int POINT = 54, EACH_LANE = BINS / LANES;
    const unsigned long long own =
        fmin(fmax((double)locations[threadIdx.x], 0.0), 1.0) * (1ull << POINT);
    const unsigned lane = threadIdx.x % LANES, first = lane * EACH_LANE;
    T* const sums = scratch->clear_own();
    T reflectances[EACH_LANE];
#pragma unroll
    for (int n = 0; n < EACH_LANE; ++n) reflectances[n] = reflectance[first + n];
#pragma unroll 1
    for (int turn = 0; turn < LANES; ++turn) {
        const T weight = light[threadIdx.x - lane + turn];
        if (weight == 0) continue;
        const unsigned long long location = __shfl_sync(ALL_LANES, own, turn);
        unsigned long long place = first * location + (1ull << (POINT - 1));
        SegmentedSum<T> segments = {sums, int(place >> POINT), reflectances[0] * weight};
#pragma unroll
        for (int n = 1; n < EACH_LANE; ++n)
            segments.add((place += location) >> POINT, reflectances[n] * weight);
        segments.finish();
    }
}

template <typename T, typename L, typename A, typename B>
__device__ T end_sum_relit(const L*, const A*, const B*, const WarpSums<T>* scratch) {
    return scratch->total();
}
