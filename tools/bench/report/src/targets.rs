// SPDX-License-Identifier: GPL-2.0

//! What the project aims for, and whether the figures reach it.

use anyhow::{Context, Result};

use crate::figures::{median, Figure, Figures};
use crate::tables::{markdown, number};

const RUST_STASH: &str = "rtpart stash, Rust";
const CXX_STASH: &str = "rtpart stash, C++";
const C_STASH: &str = "rtpart stash, C";
const DIRECT: &str = "rtpart DIRECT, Rust";
const ICEORYX: &str = "iceoryx2 UniqueIndexSet";
const RING: &str = "DPDK ring";
const CACHE: &str = "DPDK ring with cache";
/// For each workload, a stash's time over that of `CACHE`, in Rust and in C.
const STASH_LIMITS: [(&str, f64, f64); 6] = [
    ("pair", 0.7, 1.5),
    ("burst", 1.0, 1.5),
    ("churn", 1.0, 1.5),
    ("bulk of 32", 1.25, 6.0),
    ("two threads", 1.0, 1.5),
    ("hand-off", 1.0, 1.5),
];
const PATHS: [&str; 2] = ["DIRECT", "ioctl"];

pub struct Target {
    what: String,
    measured: f64,
    limit: f64,
}

fn at_most(limit: f64, measured: f64, what: impl Into<String>) -> Target {
    Target {
        what: what.into(),
        measured,
        limit,
    }
}

pub fn table(targets: &[Target]) -> String {
    let show = |value: f64| {
        if value < 100.0 {
            format!("{value:.2}")
        } else {
            number(value)
        }
    };
    let mut rows = vec![["Target", "measured", "at most", "verdict"]
        .map(String::from)
        .to_vec()];
    rows.extend(targets.iter().map(|it| {
        let verdict = if it.measured <= it.limit {
            "met"
        } else {
            "**missed**"
        };
        vec![
            it.what.clone(),
            show(it.measured),
            show(it.limit),
            verdict.into(),
        ]
    }));
    markdown(&rows)
}

/// Each ratio is taken within a run, and judged by its median over the runs.
fn ratio(figures: &Figures, table: &str, [ours, peer]: [&str; 2], column: &str) -> Result<f64> {
    let [above, below] = [ours, peer].map(|row| figures.runs(table, row, column));
    let ratio = median(above.zip(below).map(|(above, below)| above / below));
    ratio.with_context(|| format!("no figure for {table}: {ours} over {peer}: {column}"))
}

pub fn native(figures: &Figures) -> Result<Vec<Target>> {
    let against = |(ours, workload, peer, limit): (&str, &str, &str, f64)| {
        let ratio = ratio(figures, "time", [ours, peer], workload)?;
        let what = format!(
            "{}, {workload}: time over that of {peer}",
            ours.trim_start_matches("rtpart ")
        );
        Ok(at_most(limit, ratio, what))
    };
    let mut aims = Vec::new();
    for (workload, in_rust, in_c) in STASH_LIMITS {
        aims.extend([
            (RUST_STASH, workload, CACHE, in_rust),
            (C_STASH, workload, CACHE, in_c),
        ]);
    }
    // C++ has no batches.
    let singly = STASH_LIMITS.iter().filter(|it| it.0 != "bulk of 32");
    aims.extend(singly.map(|it| (CXX_STASH, it.0, RUST_STASH, 1.1)));
    aims.extend([
        (DIRECT, "two threads", ICEORYX, 0.2),
        (DIRECT, "two threads", RING, 0.2),
        (DIRECT, "hand-off", ICEORYX, 1.0),
        (DIRECT, "hand-off", RING, 1.0),
    ]);
    aims.into_iter().map(against).collect()
}

pub fn python(figures: &Figures) -> Result<Vec<Target>> {
    let against = |column| {
        let rows = ["rtpart DIRECT", "memoryview of a bytearray"];
        let what = format!("Python, {column}: time over that of a memoryview");
        Ok(at_most(2.0, ratio(figures, "python", rows, column)?, what))
    };
    ["release()", "with"].into_iter().map(against).collect()
}

pub fn frames(figures: &Figures) -> Result<Vec<Target>> {
    let against = |(table, unit, column, limit)| {
        let rows = ["rtpart DIRECT", "iceoryx2 publish-subscribe"];
        let what = format!("a frame, {column}: {unit} over iceoryx2's");
        Ok(at_most(limit, ratio(figures, table, rows, column)?, what))
    };
    let aims = [
        ("frame count", "instructions", "one reader", 1.0 / 3.0),
        ("frame count", "instructions", "three readers", 1.0 / 3.0),
        ("frame time", "time", "one reader", 0.5),
        ("frame time", "time", "three readers", 0.5),
        ("frame time", "time", "one way", 1.0),
    ];
    aims.into_iter().map(against).collect()
}

pub fn best(figures: &Figures) -> Result<Vec<Target>> {
    let ioctl = |row| figures.get("best", row, "ioctl");
    let pair = ioctl("Rust, by id")?;
    let crowded = ioctl("Rust, by id, among 1,000 partitions")?;
    let direct = |row| figures.get("best", row, "DIRECT");
    let mut targets = vec![
        at_most(
            60.0,
            direct("C, librtpart.so, a stash")?,
            "stash, C: instructions of a pair",
        ),
        at_most(
            1.0,
            crowded / pair,
            "ioctl: a pair among 1,000 partitions over one alone",
        ),
    ];
    for path in PATHS {
        let of = |row| figures.get("best", row, path);
        let ratio = of("Rust, a `Block` and its standing export")? / of("Rust, by id")?;
        targets.push(at_most(
            1.0,
            ratio,
            format!("{path}: a frame on a standing export over a plain pair"),
        ));
    }
    for size in ["a page", "1 MiB"] {
        let of = |heap| figures.get("heaps", heap, size);
        let ratio = of("a partition's heap")? / of("the kernel's CMA heap")?;
        targets.push(at_most(
            1.0,
            ratio,
            format!("heap: {size} over that from the CMA heap"),
        ));
    }
    Ok(targets)
}

pub fn worst(figures: &Figures) -> Result<Vec<Target>> {
    let mut targets = Vec::new();
    for path in PATHS {
        let of = |table, size| figures.highest(table, &format!("{path}, {size}"));
        let (mut dearest, mut growth) = (0.0, 0.0);
        for table in ["worst get", "worst return"] {
            let (small, large) = (of(table, "2^12")?, of(table, "2^24")?);
            dearest = small.max(large).max(dearest);
            growth = (large / small).max(growth);
        }
        targets.push(at_most(
            5000.0,
            dearest,
            format!("{path}: instructions of the worst call"),
        ));
        targets.push(at_most(
            2.0,
            growth,
            format!("{path}: worst get or return, 2^24 blocks over 2^12"),
        ));
    }
    let crowded = figures.table("crowded").map(|it| it.value).reduce(f64::max);
    targets.push(at_most(
        8000.0,
        crowded.context("no figure for all shelves taken")?,
        "instructions of the worst get with all shelves taken",
    ));
    Ok(targets)
}

pub fn scaling(figures: &Figures) -> Result<Vec<Target>> {
    let growth = |table, row| {
        PATHS.iter().try_fold(0.0, |most: f64, path| {
            let at = |size| figures.get(table, row, &format!("{path}, {size}"));
            anyhow::Ok(most.max(at("1,000,000")? / at("100,000")?))
        })
    };
    let mut fullest = 0.0;
    for size in figures.table("ledger") {
        fullest = (size.value / (9.0 * size.row.parse::<f64>()? + 65536.0)).max(fullest);
    }
    let mut targets = vec![at_most(
        1.0,
        fullest,
        "a ledger's size over 9 bytes a block plus 64 KiB",
    )];
    for stage in ["create", "a holder's death"] {
        targets.push(at_most(
            10.0,
            growth("life", stage)?,
            format!("{stage}: 10 n blocks over n"),
        ));
    }
    // Not by size: a hold-up that strikes at both sizes would cancel out.
    let is_delay = |it: &&Figure| it.row.starts_with("from its timer");
    let delays = || {
        figures
            .table("bystander")
            .filter(is_delay)
            .map(|it| it.value)
    };
    let spread = delays().reduce(f64::max).zip(delays().reduce(f64::min));
    let (most, least) = spread.context("no figure for the bystander")?;
    targets.push(at_most(
        2.0,
        most / least,
        "another process's delay meanwhile: worst run over best",
    ));
    Ok(targets)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_miss_is_told_even_if_it_rounds_to_the_limit() {
        let text = table(&[at_most(1.15, 1.15, "on"), at_most(1.15, 1.151, "over")]);
        let verdicts: Vec<_> = text
            .lines()
            .skip(2)
            .map(|line| line.contains("missed"))
            .collect();
        assert_eq!(verdicts, [false, true]);
    }

    #[test]
    fn a_ratio_is_the_median_of_those_within_each_run() {
        let mut text = String::new();
        for (ours, peer) in [(1, 10), (9, 10), (40, 100)] {
            for (workload, ..) in STASH_LIMITS {
                let line = |row, time| format!("time\t{row}\t{workload}\t{time}\n");
                text.extend([RUST_STASH, CXX_STASH, C_STASH, DIRECT].map(|row| line(row, ours)));
                text.extend([ICEORYX, RING, CACHE].map(|row| line(row, peer)));
            }
        }
        let targets = native(&Figures::parse(&text).unwrap()).unwrap();
        assert_eq!(targets.len(), 21);
        let expected = |it: &Target| if it.what.contains("C++") { 1.0 } else { 0.4 };
        assert!(targets.iter().all(|it| it.measured == expected(it)));
    }

    #[test]
    fn a_figure_that_is_absent_meets_no_target() {
        for judge in [native, python, frames, best, worst, scaling] {
            assert!(judge(&Figures::default()).is_err());
        }
    }
}
