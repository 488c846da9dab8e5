//! Vectors for each instruction set, and the choice among them at run time.
//!
//! The x86 types are private and are named only by the entry points that [`Simd::run`] calls. A
//! [`Simd`] exists only for an instruction set that the processor reported. Together these make
//! every intrinsic here safe to execute.

use std::array::from_fn;

use crate::{Error, Result};

pub const MAX_WIDTH: usize = 8;

/// Lanes of 64 bits, read as `f64`, or as unsigned words by `xor`, `add_words` and the shifts.
/// An `_if` method acts on the lanes of its mask; elsewhere it gives `self`, or false.
pub trait Vector: bytemuck::Pod {
    type Mask: Copy;
    /// The same instruction set's 16-bit numbers.
    type Shorts: Shorts;

    fn splat(value: f64) -> Self;
    fn load(row: &[f64; MAX_WIDTH]) -> Self;
    fn store(self, row: &mut [f64; MAX_WIDTH]);
    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;
    fn less(self, other: Self) -> Self::Mask;
    fn less_if(self, mask: Self::Mask, other: Self) -> Self::Mask;
    fn add_if(self, mask: Self::Mask, other: Self) -> Self;
    fn sub_if(self, mask: Self::Mask, other: Self) -> Self;
    fn select(mask: Self::Mask, yes: Self, no: Self) -> Self;
    /// `a` and not `b`.
    fn and_not(a: Self::Mask, b: Self::Mask) -> Self::Mask;
    fn any(mask: Self::Mask) -> bool;
    fn xor(self, other: Self) -> Self;
    fn add_words(self, other: Self) -> Self;
    fn shift_left(self, bits: u32) -> Self;
    fn shift_right(self, bits: u32) -> Self;

    /// From the first of `bytes`.
    #[inline(always)]
    fn read(bytes: &[u8]) -> Self {
        bytemuck::pod_read_unaligned(&bytes[..size_of::<Self>()])
    }

    #[inline(always)]
    fn write(self, bytes: &mut [u8]) {
        bytes[..size_of::<Self>()].copy_from_slice(bytemuck::bytes_of(&self));
    }

    #[inline(always)]
    fn mul_if(self, mask: Self::Mask, other: Self) -> Self {
        self.mul(Self::select(mask, other, Self::splat(1.0)))
    }

    #[inline(always)]
    fn rotate_left(self, bits: u32) -> Self {
        self.shift_left(bits).xor(self.shift_right(64 - bits))
    }
}

/// Code that is written once for every [`Vector`]. Its `run` must be `#[inline(always)]`.
pub trait Kernel {
    type Output;

    fn run<V: Vector>(self) -> Self::Output;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Set {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

/// An instruction set that this processor has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Simd(Set);

impl Simd {
    /// From the narrowest to the widest.
    pub fn available() -> Vec<Self> {
        let sets = [
            (Set::Portable, true),
            #[cfg(target_arch = "x86_64")]
            (Set::Avx2, x86::has_avx2()),
            #[cfg(target_arch = "x86_64")]
            (Set::Avx512, x86::has_avx512()),
        ];
        sets.into_iter().filter(|set| set.1).map(|set| Self(set.0)).collect()
    }

    pub fn widest() -> Self {
        Self::available().pop().unwrap_or(Self(Set::Portable))
    }

    /// For work that is mostly not in vectors, because AVX-512 may slow the whole core down.
    pub(crate) fn at_most_avx2(self) -> Self {
        Self::available().into_iter().take(2).rfind(|simd| simd.width() <= self.width()).unwrap_or(self)
    }

    pub fn named(name: &str) -> Result<Self> {
        let found = Self::available().into_iter().find(|simd| simd.name() == name);
        found.ok_or_else(|| Error::Invalid(format!("this processor has no {name:?} instructions")))
    }

    fn describe(self) -> (&'static str, usize) {
        match self.0 {
            Set::Portable => ("portable", 2),
            #[cfg(target_arch = "x86_64")]
            Set::Avx2 => ("avx2", 4),
            #[cfg(target_arch = "x86_64")]
            Set::Avx512 => ("avx512", 8),
        }
    }

    pub fn name(self) -> &'static str {
        self.describe().0
    }

    pub fn width(self) -> usize {
        self.describe().1
    }

    pub(crate) fn run<K: Kernel>(self, kernel: K) -> K::Output {
        match self.0 {
            Set::Portable => with_portable(kernel),
            #[cfg(target_arch = "x86_64")]
            // SAFETY: `available` made this value, after the processor reported these features.
            Set::Avx2 => unsafe { x86::with_avx2(kernel) },
            #[cfg(target_arch = "x86_64")]
            // SAFETY: `available` made this value, after the processor reported these features.
            Set::Avx512 => unsafe { x86::with_avx512(kernel) },
        }
    }
}

/// Writes each `fn name(arguments) -> type = expression;` as an inlined method, with the
/// expression passed through the macro named first.
macro_rules! methods {
    ($wrap:ident: $(fn $name:ident($($arguments:tt)*) -> $output:ty = $body:expr;)*) => {$(
        #[inline(always)]
        fn $name($($arguments)*) -> $output {
            $wrap!($body)
        }
    )*};
}

mod shorts;
pub use shorts::Shorts;

macro_rules! plain_data {
    ($vector:ty) => {
        // SAFETY: it wraps floats and nothing else, so any bytes are a value of it.
        unsafe impl bytemuck::Zeroable for $vector {}
        // SAFETY: as above.
        unsafe impl bytemuck::Pod for $vector {}
    };
}

macro_rules! plain {
    ($body:expr) => {
        $body
    };
}

/// Two lanes in safe Rust, which compilers map to SSE2 or NEON.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Portable([f64; 2]);
plain_data!(Portable);

impl Portable {
    #[inline(always)]
    fn from_words(word: impl Fn(usize) -> u64) -> Self {
        Self(from_fn(|i| f64::from_bits(word(i))))
    }

    #[inline(always)]
    fn and(a: Self, b: Self) -> Self {
        Self::from_words(|i| a.word(i) & b.word(i))
    }

    #[inline(always)]
    fn word(self, lane: usize) -> u64 {
        self.0[lane].to_bits()
    }
}

impl Vector for Portable {
    type Mask = Self;
    type Shorts = shorts::Portable;

    methods! { plain:
        fn splat(value: f64) -> Self = Self([value; 2]);
        fn load(row: &[f64; MAX_WIDTH]) -> Self = Self([row[0], row[1]]);
        fn store(self, row: &mut [f64; MAX_WIDTH]) -> () = row[..2].copy_from_slice(&self.0);
        fn add(self, other: Self) -> Self = Self(from_fn(|i| self.0[i] + other.0[i]));
        fn sub(self, other: Self) -> Self = Self(from_fn(|i| self.0[i] - other.0[i]));
        fn mul(self, other: Self) -> Self = Self(from_fn(|i| self.0[i] * other.0[i]));
        fn less(self, other: Self) -> Self = Self::from_words(|i| u64::from(self.0[i] < other.0[i]).wrapping_neg());
        fn add_if(self, mask: Self, other: Self) -> Self = self.add(Self::and(mask, other));
        fn sub_if(self, mask: Self, other: Self) -> Self = self.sub(Self::and(mask, other));
        fn select(mask: Self, yes: Self, no: Self) -> Self = no.xor(Self::and(mask, no.xor(yes)));
        fn less_if(self, mask: Self, other: Self) -> Self = Self::and(mask, self.less(other));
        fn and_not(a: Self, b: Self) -> Self = Self::from_words(|i| a.word(i) & !b.word(i));
        fn any(mask: Self) -> bool = mask.word(0) | mask.word(1) != 0;
        fn xor(self, other: Self) -> Self = Self::from_words(|i| self.word(i) ^ other.word(i));
        fn add_words(self, other: Self) -> Self = Self::from_words(|i| self.word(i).wrapping_add(other.word(i)));
        fn shift_left(self, bits: u32) -> Self = Self::from_words(|i| self.word(i) << bits);
        fn shift_right(self, bits: u32) -> Self = Self::from_words(|i| self.word(i) >> bits);
    }
}

#[inline(never)]
fn with_portable<K: Kernel>(kernel: K) -> K::Output {
    kernel.run::<Portable>()
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use super::{Kernel, MAX_WIDTH, Vector};

    macro_rules! intrinsic {
        ($body:expr) => {
            // SAFETY: these types are used only under the entry point that enables their
            // instructions. Loads and stores are unaligned, and stay inside a row of MAX_WIDTH.
            unsafe { $body }
        };
    }

    #[derive(Clone, Copy)]
    #[repr(transparent)]
    struct Avx2(__m256d);
    plain_data!(Avx2);

    impl Avx2 {
        methods! { intrinsic:
            fn words(self) -> __m256i = _mm256_castpd_si256(self.0);
            fn from_words(words: __m256i) -> Self = Self(_mm256_castsi256_pd(words));
        }
    }

    impl Vector for Avx2 {
        type Mask = __m256d;
        type Shorts = super::shorts::x86::Avx2;

        methods! { intrinsic:
            fn splat(value: f64) -> Self = Self(_mm256_set1_pd(value));
            fn load(row: &[f64; MAX_WIDTH]) -> Self = Self(_mm256_loadu_pd(row.as_ptr()));
            fn store(self, row: &mut [f64; MAX_WIDTH]) -> () = _mm256_storeu_pd(row.as_mut_ptr(), self.0);
            fn add(self, other: Self) -> Self = Self(_mm256_add_pd(self.0, other.0));
            fn sub(self, other: Self) -> Self = Self(_mm256_sub_pd(self.0, other.0));
            fn mul(self, other: Self) -> Self = Self(_mm256_mul_pd(self.0, other.0));
            fn less(self, other: Self) -> __m256d = _mm256_cmp_pd::<_CMP_LT_OQ>(self.0, other.0);
            fn add_if(self, mask: __m256d, other: Self) -> Self = self.add(Self(_mm256_and_pd(mask, other.0)));
            fn sub_if(self, mask: __m256d, other: Self) -> Self = self.sub(Self(_mm256_and_pd(mask, other.0)));
            fn select(mask: __m256d, yes: Self, no: Self) -> Self = Self(_mm256_blendv_pd(no.0, yes.0, mask));
            fn less_if(self, mask: __m256d, other: Self) -> __m256d = _mm256_and_pd(mask, self.less(other));
            fn and_not(a: __m256d, b: __m256d) -> __m256d = _mm256_andnot_pd(b, a);
            fn any(mask: __m256d) -> bool = _mm256_movemask_pd(mask) != 0;
            fn xor(self, other: Self) -> Self = Self(_mm256_xor_pd(self.0, other.0));
            fn add_words(self, other: Self) -> Self = Self::from_words(_mm256_add_epi64(self.words(), other.words()));
            fn shift_left(self, bits: u32) -> Self =
                Self::from_words(_mm256_sllv_epi64(self.words(), _mm256_set1_epi64x(bits.into())));
            fn shift_right(self, bits: u32) -> Self =
                Self::from_words(_mm256_srlv_epi64(self.words(), _mm256_set1_epi64x(bits.into())));
        }
    }

    #[derive(Clone, Copy)]
    #[repr(transparent)]
    struct Avx512(__m512d);
    plain_data!(Avx512);

    impl Avx512 {
        methods! { intrinsic:
            fn words(self) -> __m512i = _mm512_castpd_si512(self.0);
            fn from_words(words: __m512i) -> Self = Self(_mm512_castsi512_pd(words));
        }
    }

    impl Vector for Avx512 {
        type Mask = __mmask8;
        type Shorts = super::shorts::x86::Avx512;

        methods! { intrinsic:
            fn splat(value: f64) -> Self = Self(_mm512_set1_pd(value));
            fn load(row: &[f64; MAX_WIDTH]) -> Self = Self(_mm512_loadu_pd(row.as_ptr()));
            fn store(self, row: &mut [f64; MAX_WIDTH]) -> () = _mm512_storeu_pd(row.as_mut_ptr(), self.0);
            fn add(self, other: Self) -> Self = Self(_mm512_add_pd(self.0, other.0));
            fn sub(self, other: Self) -> Self = Self(_mm512_sub_pd(self.0, other.0));
            fn mul(self, other: Self) -> Self = Self(_mm512_mul_pd(self.0, other.0));
            fn less(self, other: Self) -> __mmask8 = _mm512_cmp_pd_mask::<_CMP_LT_OQ>(self.0, other.0);
            fn add_if(self, mask: __mmask8, other: Self) -> Self = Self(_mm512_mask_add_pd(self.0, mask, self.0, other.0));
            fn sub_if(self, mask: __mmask8, other: Self) -> Self = Self(_mm512_mask_sub_pd(self.0, mask, self.0, other.0));
            fn select(mask: __mmask8, yes: Self, no: Self) -> Self = Self(_mm512_mask_blend_pd(mask, no.0, yes.0));
            fn less_if(self, mask: __mmask8, other: Self) -> __mmask8 = _mm512_mask_cmp_pd_mask::<_CMP_LT_OQ>(mask, self.0, other.0);
            fn mul_if(self, mask: __mmask8, other: Self) -> Self = Self(_mm512_mask_mul_pd(self.0, mask, self.0, other.0));
            fn and_not(a: __mmask8, b: __mmask8) -> __mmask8 = _kandn_mask8(b, a);
            fn any(mask: __mmask8) -> bool = _cvtmask8_u32(mask) != 0;
            fn xor(self, other: Self) -> Self = Self(_mm512_xor_pd(self.0, other.0));
            fn add_words(self, other: Self) -> Self = Self::from_words(_mm512_add_epi64(self.words(), other.words()));
            fn shift_left(self, bits: u32) -> Self =
                Self::from_words(_mm512_sllv_epi64(self.words(), _mm512_set1_epi64(bits.into())));
            fn shift_right(self, bits: u32) -> Self =
                Self::from_words(_mm512_srlv_epi64(self.words(), _mm512_set1_epi64(bits.into())));
            fn rotate_left(self, bits: u32) -> Self =
                Self::from_words(_mm512_rolv_epi64(self.words(), _mm512_set1_epi64(bits.into())));
        }
    }

    pub fn has_avx2() -> bool {
        use std::is_x86_feature_detected as has;
        has!("avx2") && has!("popcnt") && has!("bmi1") && has!("bmi2")
    }

    pub fn has_avx512() -> bool {
        use std::is_x86_feature_detected as has;
        has_avx2() && has!("avx512f") && has!("avx512dq") && has!("avx512bw") && has!("avx512vl")
    }

    #[target_feature(enable = "avx2,popcnt,bmi1,bmi2")]
    pub fn with_avx2<K: Kernel>(kernel: K) -> K::Output {
        kernel.run::<Avx2>()
    }

    #[target_feature(enable = "avx2,popcnt,bmi1,bmi2,avx512f,avx512dq,avx512bw,avx512vl")]
    pub fn with_avx512<K: Kernel>(kernel: K) -> K::Output {
        kernel.run::<Avx512>()
    }
}
