// SPDX-License-Identifier: GPL-2.0

//! Summing up measured times.

use serde::Serialize;

const LONGEST_BAR: usize = 40;

#[derive(Debug, PartialEq, Serialize)]
pub struct Bucket {
    from_ns: u64,
    below_ns: u64,
    count: usize,
}

#[derive(Serialize)]
pub struct Latency {
    pub min_ns: u64,
    pub median_ns: u64,
    pub p99_ns: u64,
    pub p9999_ns: u64,
    pub max_ns: u64,
    /// By powers of two, with no gap from the least time to the greatest.
    pub histogram: Vec<Bucket>,
}

impl Latency {
    /// `times` must not be empty.
    pub fn of(mut times: Vec<u64>) -> Self {
        times.sort_unstable();
        // The nearest rank, so that every figure is a time that was measured.
        let at =
            |per_10000: u64| times[(times.len() as u64 * per_10000).div_ceil(10_000) as usize - 1];
        let bits = |time: u64| u64::BITS - time.leading_zeros();
        let count_below = |limit| times.partition_point(|&time| time < limit);
        let bucket = |bits: u32| {
            let below_ns = 1 << bits;
            let from_ns = below_ns / 2;
            Bucket {
                from_ns,
                below_ns,
                count: count_below(below_ns) - count_below(from_ns),
            }
        };
        Self {
            min_ns: times[0],
            median_ns: at(5000),
            p99_ns: at(9900),
            p9999_ns: at(9999),
            max_ns: at(10_000),
            histogram: (bits(times[0])..=bits(at(10_000))).map(bucket).collect(),
        }
    }

    /// The bars are logarithmic, since the rare slow calls are what matters.
    pub fn histogram_lines(&self) -> Vec<String> {
        let weight = |count: usize| (count as f64).ln_1p();
        let total = weight(self.histogram.iter().map(|it| it.count).sum());
        let line = |Bucket {
                        from_ns,
                        below_ns,
                        count,
                    }: &Bucket| {
            let bar = "#".repeat((weight(*count) / total * LONGEST_BAR as f64).ceil() as usize);
            let line = format!("{from_ns:>10} - {:>9} ns {count:>9}  {bar}", below_ns - 1);
            line.trim_end().to_owned()
        };
        self.histogram.iter().map(line).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_nearest_ranks() {
        let it = Latency::of((1..=20_000).rev().collect());
        let figures = [it.min_ns, it.median_ns, it.p99_ns, it.p9999_ns, it.max_ns];
        assert_eq!(figures, [1, 10_000, 19_800, 19_998, 20_000]);
        assert_eq!(Latency::of(vec![7]).median_ns, 7);
    }

    #[test]
    fn every_time_is_in_one_bucket() {
        let histogram = Latency::of(vec![0, 1, 4, 7, 8]).histogram;
        let buckets: Vec<_> = histogram.iter().map(|it| (it.from_ns, it.count)).collect();
        assert_eq!(buckets, [(0, 1), (1, 1), (2, 0), (4, 2), (8, 1)]);
    }
}
