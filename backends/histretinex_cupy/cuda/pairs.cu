// The solver's primitives, for one frame in one block: thread k returns level k of the result.
// Every sum has a fixed order, so a result is the same from run to run and in any batch.

constexpr int HALVES = 2 * BINS;

struct Pairs {
    double keys[HALVES];  // `nearest`, or for `sum_relit` the locations
    double first[BINS], second[BINS];
    double halves[HALVES];

    // `method.model.sum_pairs`. For each i, the pairs of one half-level are a run of j.
    __device__ double sum_pairs() {
        for (int half = threadIdx.x; half < HALVES; half += THREADS) {
            double sum = 0;
            for (int i = half / 2; i < BINS; ++i) {
                if (first[i] == 0) continue;
                double run = 0;
                int j = i ? (half * TOP + 2 * i - 1) / (2 * i) : half * BINS;
                for (; j < BINS && 2 * i * j < (half + 1) * TOP; ++j) run += second[j];
                sum += first[i] * run;
            }
            halves[half] = sum;
        }
        __syncthreads();
        const double level = threadIdx.x;
        double sum = 0;
        for (int half = 0; half < HALVES; ++half) {
            if (keys[half] == level) sum += halves[half];
        }
        return sum;
    }

    // `method.model.weigh_pairs`, with the ratio in `first`.
    __device__ double weigh_pairs() {
        for (int half = threadIdx.x; half < HALVES; half += THREADS) {
            halves[half] = first[clamp((int)keys[half], 0, TOP)];
        }
        __syncthreads();
        double sum = 0;
        for (int j = 0; j < BINS; ++j) sum += halves[2 * threadIdx.x * j / TOP] * second[j];
        return sum;
    }

    // `method.relight.sum_relit`. For each j, the pairs of one level are a run of i, whose start
    // is guessed a little low in single precision.
    __device__ double sum_relit() const {
        const int level = threadIdx.x;
        double sum = 0;
        for (int j = 0; j < BINS; ++j) {
            if (second[j] == 0) continue;
            const float guess = (level - 0.5f) / fmaxf((float)keys[j], TINY) - 1;
            double run = 0;
            for (int i = (int)fminf(fmaxf(guess, 0.0f), BINS); i < BINS; ++i) {
                const int reached = (int)(i * keys[j] + 0.5);
                if (reached > level) break;
                if (reached == level) run += first[i];
            }
            sum += run * second[j];
        }
        return sum;
    }
};
