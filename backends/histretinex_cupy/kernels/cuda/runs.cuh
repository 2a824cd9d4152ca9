// Four neighbours in a row, moved in words or vectors where they are packed and aligned.

// Marks the ways that contiguous pixels take only at an edge. benchmarks/ redefines it, to count
// the instructions of the usual way.
#ifndef UNUSUAL
#define UNUSUAL(test) (test)
#endif

constexpr int RUN = 4;

// Four samples, in one access of 4, 8 or 16 bytes, or two for float64.
struct alignas(sizeof(Sample) < 4 ? RUN * sizeof(Sample) : 16) Quad {
    unsigned words[sizeof(Sample)];
};

// A picture, and whether each run that starts at a multiple of RUN is made of whole quads.
struct Runs : Picture<Sample> {
    static constexpr int STEP = (PLANAR ? 1 : CHANNELS) * sizeof(Sample);
    bool packed;

    __device__ explicit Runs(const Picture<Sample>& picture) : Picture<Sample>(picture) {
        const unsigned starts = (unsigned long long)data | stride[0] | (PLANAR ? stride[2] : 0);
        packed = stride[1] == STEP && (PLANAR || CHANNELS == 1 || stride[2] == sizeof(Sample)) &&
                 starts % alignof(Quad) == 0;
    }

    __device__ Quad& quad(int y, int x, int number) const {
        const long long within = PLANAR ? number * stride[2] : number * sizeof(Quad);
        return *(Quad*)(data + y * stride[0] + (long long)x * STEP + within);
    }
};

__device__ inline void from_words(const unsigned* words, int k, uint8& sample) {
    sample = __byte_perm(words[0], 0, 0x4440 + k);
}
__device__ inline void from_words(const unsigned* words, int k, uint16& sample) {
    sample = words[k / 2] >> k % 2 * 16;
}
__device__ inline void from_words(const unsigned* words, int k, float16& sample) {
    from_words(words, k, sample.bits);
}
__device__ inline void from_words(const unsigned* words, int k, float32& sample) {
    sample = __uint_as_float(words[k]);
}
__device__ inline void from_words(const unsigned* words, int k, float64& sample) {
    sample = __hiloint2double(words[2 * k + 1], words[2 * k]);
}

// The words start as zeros.
__device__ inline void to_words(uint8 sample, int k, unsigned* words) {
    words[0] = __byte_perm(words[0], sample, 0x3210 + ((4 - k) << 4 * k));
}
__device__ inline void to_words(uint16 sample, int k, unsigned* words) {
    words[k / 2] |= (unsigned)sample << k % 2 * 16;
}
__device__ inline void to_words(float16 sample, int k, unsigned* words) {
    to_words(sample.bits, k, words);
}
__device__ inline void to_words(float32 sample, int k, unsigned* words) {
    words[k] = __float_as_uint(sample);
}
__device__ inline void to_words(float64 sample, int k, unsigned* words) {
    words[2 * k] = __double2loint(sample), words[2 * k + 1] = __double2hiint(sample);
}

struct Run {
    Pixel pixels[RUN];

    // Sample k of quad `number` is this one of the run's, counted pixel by pixel.
    __device__ static int place(int number, int k) {
        return PLANAR ? k * CHANNELS + number : number * RUN + k;
    }

    __device__ Sample& sample(int place) {
        return pixels[place / CHANNELS].samples[place % CHANNELS];
    }

    __device__ Quad quad(int number) {
        Quad quad = {};
#pragma unroll
        for (int k = 0; k < RUN; ++k) to_words(sample(place(number, k)), k, quad.words);
        return quad;
    }

    // Beyond the right edge, the last pixel repeats.
    __device__ Run(const Runs& picture, int y, int x) {
        if (UNUSUAL(!picture.packed || x + RUN > picture.width)) {
#pragma unroll
            for (int k = 0; k < RUN; ++k)
                pixels[k] = Pixel::at(picture, y, min(x + k, picture.width - 1));
            return;
        }
#pragma unroll
        for (int number = 0; number < CHANNELS; ++number) {
            const Quad quad = picture.quad(y, x, number);
#pragma unroll
            for (int k = 0; k < RUN; ++k) from_words(quad.words, k, sample(place(number, k)));
        }
    }

    // pack(number) gives what `quad` does, perhaps more quickly.
    template <typename Pack>
    __device__ void write(const Runs& picture, int y, int x, Pack pack) {
        if (UNUSUAL(!picture.packed || x + RUN > picture.width)) {
#pragma unroll
            for (int k = 0; k < RUN * CHANNELS; ++k) {
                const int own = k / CHANNELS, c = k % CHANNELS;
                if (x + own < picture.width) picture(y, x + own, c) = pixels[own].samples[c];
            }
            return;
        }
#pragma unroll
        for (int number = 0; number < CHANNELS; ++number) picture.quad(y, x, number) = pack(number);
    }
};
