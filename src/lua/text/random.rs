//! `math.random`: the generator xoshiro256** of Blackman and Vigna, seeded and used so as to give Lua 5.4's numbers.

use super::misuse::Misuse;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Random {
    state: [u64; 4],
}

impl Random {
    /// The generator after `math.randomseed(first, second)`. Lua takes the second to be 0 unless given.
    pub(crate) fn seeded(first: i64, second: i64) -> Random {
        // The constant keeps the state from being all zeros, and the idle turns mix the seeds through it.
        let mut random = Random { state: [first as u64, 0xFF, second as u64, 0] };
        for _ in 0..16 {
            random.bits();
        }
        random
    }

    /// `math.random(0)`. Lua draws before it looks at its arguments, so a call with bad ones spends one of these.
    #[inline]
    pub(crate) fn bits(&mut self) -> u64 {
        let [a, b, c, d] = self.state;
        self.state = [a ^ b ^ d, a ^ b ^ c, a ^ c ^ (b << 17), (b ^ d).rotate_left(45)];
        b.wrapping_mul(5).rotate_left(7).wrapping_mul(9)
    }

    /// `math.random()`: at least 0 and less than 1.
    #[inline]
    pub(crate) fn float(&mut self) -> f64 {
        const BITS: u32 = f64::MANTISSA_DIGITS;
        (self.bits() >> (u64::BITS - BITS)) as f64 / (1_u64 << BITS) as f64
    }

    /// `math.random(low, high)`, with both ends included.
    #[inline]
    pub(crate) fn between(&mut self, low: i64, high: i64) -> Result<i64, Misuse> {
        let mut bits = self.bits();
        if low > high {
            return Err(Misuse::argument(1, "interval is empty"));
        }
        // A remainder would favour the low numbers. Drawing again does not, and more than half of all draws fit.
        let span = high.abs_diff(low);
        let mask = u64::MAX.unbounded_shr(span.leading_zeros());
        while bits & mask > span {
            bits = self.bits();
        }
        Ok(low.wrapping_add_unsigned(bits & mask))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gives_the_numbers_that_lua_gives() {
        let mut random = Random::seeded(42, 0);
        assert_eq!(random.float(), 0.9308121780395682);
        assert_eq!(random.between(1, 100), Ok(50));
        assert_eq!(random.bits() as i64, -8358531260401861301);
        assert_eq!(random.between(i64::MIN, i64::MAX), Ok(5415767650884279637));
        assert_eq!(random.between(7, 7), Ok(7));
        assert!(random.between(1, 0).is_err());
    }
}
