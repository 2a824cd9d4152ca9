// Reading and writing pixels. `sources.Variant` defines the macros, such as SAMPLE and CHANNELS.

typedef unsigned char uint8;
typedef unsigned short uint16;
typedef float float32;
typedef double float64;
struct float16 {
    uint16 bits;
};
typedef SAMPLE Sample;

// A sample's value: a float, unless it needs a double.
__device__ inline float widen(uint8 sample) { return sample; }
__device__ inline float widen(uint16 sample) { return sample; }
__device__ inline float widen(float32 sample) { return sample; }
__device__ inline double widen(float64 sample) { return sample; }
__device__ inline float widen(float16 sample) {
    const unsigned size = sample.bits & 0x7fffu;
    const float value = size < 0x0400u   ? size * 0x1p-24f  // subnormal
                        : size < 0x7c00u ? __uint_as_float((size << 13) + (112u << 23))
                                         : __uint_as_float((size << 13) | (255u << 23));
    return sample.bits >> 15 ? -value : value;
}

// Stores a value of 0 or more. Integers round half up, and float16 to even.
__device__ inline void narrow(float value, uint8& sample) { sample = (uint8)(value + 0.5f); }
__device__ inline void narrow(float value, uint16& sample) { sample = (uint16)(value + 0.5f); }
__device__ inline void narrow(float value, float32& sample) { sample = value; }
__device__ inline void narrow(double value, float64& sample) { sample = value; }
__device__ inline void narrow(float value, float16& sample) {
    const unsigned bits = __float_as_uint(value);
    const unsigned normal = (bits - (112u << 23) + 0x0fffu + (bits >> 13 & 1u)) >> 13;
    sample.bits = value < 0x1p-14f   ? (unsigned)rintf(value * 0x1p24f)
                  : normal < 0x7c00u ? normal
                                     : 0x7c00u;
}

// `method.curve.store`
template <typename Real, typename Stored>
__device__ void store(Real colour, float white, Stored& sample) {
    narrow(colour < white ? colour : (Real)white, sample);
}

constexpr int COLOURS = CHANNELS < 3 ? 1 : 3;
constexpr bool ALPHA = CHANNELS % 2 == 0;

// `method.noise.split_colour` of a `Pixel` or a `Colour`. Grey gets a chroma of 0.
template <typename Rgb>
__device__ Colour split(const Rgb& rgb) {
    return COLOURS == 1 ? Colour{rgb[0], 0, 0} : to_luma_chroma(rgb);
}

// One pixel, held in registers: the loops over its channels are unrolled.
struct Pixel {
    Sample samples[CHANNELS];

    __device__ static Pixel at(const Picture<Sample>& picture, int y, int x) {
        Pixel pixel;
#pragma unroll
        for (int c = 0; c < CHANNELS; ++c) pixel.samples[c] = picture(y, x, c);
        return pixel;
    }

    // A colour. Grey is the same in all three.
    __device__ float operator[](int c) const { return (float)widen(samples[c % COLOURS]); }

    // `method.priors.brightness`
    __device__ float brightness(float white) const {
        return fminf(fmaxf(fmaxf(fmaxf((*this)[0], (*this)[1]), (*this)[2]), 0.0f), white);
    }

#if PLAIN
    __device__ unsigned level() const {
        unsigned most = samples[0];
#pragma unroll
        for (int c = 1; c < COLOURS; ++c) most = max(most, (unsigned)samples[c]);
        return most;
    }
#endif

    __device__ void copy_alpha([[maybe_unused]] const Picture<Sample>& target, int y, int x) const {
#if CHANNELS % 2 == 0
        target(y, x, CHANNELS - 1) = samples[CHANNELS - 1];
#endif
    }

    __device__ bool within(float highest) const {
        bool valid = true;
#pragma unroll
        for (int c = 0; c < CHANNELS; ++c) {
            const float sample = (float)widen(samples[c]);
            valid &= sample >= 0 && sample <= highest;
        }
        return valid;
    }

    // `method.priors.measured_pixels`, for a pixel from (y, x).
    __device__ bool measured(const Picture<bool>& mask, int y, int x) const {
        return (!ALPHA || widen(samples[CHANNELS - 1]) > 0) && (!mask.data || mask(y, x));
    }
};
