//! `PiAlloc` against glibc's allocator. A variant's workers are plain threads here.

use std::alloc::System;
use std::ops::Range;

use async_pi::PiAlloc;

use crate::harness::{Contender, Row, Section, Target, Unit, Variant};
use crate::workloads::heap::{self, Heap};

const SMALL: Range<usize> = 8..128;
const KILOBYTES: Range<usize> = 128..8_192;
const LARGE: Range<usize> = 100_000..1_000_000;

/// A row that times one expression with each allocator as `$heap`.
macro_rules! timed {
    ($name:literal, $title:literal, |$heap:ident, $threads:pat_param, $setup:ident| $lap:expr) => {{
        fn contender<$heap: Heap>() -> Contender {
            Contender::timed($heap::NAME, |$setup| {
                let $threads = $setup.variant.workers();
                $lap
            })
        }
        row(
            $name,
            $title,
            [contender::<PiAlloc>(), contender::<System>()],
        )
    }};
}

pub(super) fn rows() -> Vec<Row> {
    vec![
        timed!(
            "alloc-small",
            "Replace a block of up to 128 B",
            |H, threads, setup| heap::churn::<H>(threads, SMALL, setup.count(400_000))
        ),
        timed!(
            "alloc-kilobytes",
            "Replace a block of up to 8 KiB",
            |H, threads, setup| heap::churn::<H>(threads, KILOBYTES, setup.count(100_000))
        ),
        timed!(
            "alloc-bulk",
            "Make 100,000 small blocks and free them, per block",
            |H, threads, setup| heap::build_and_drop::<H>(threads, SMALL, setup.count(100_000))
        ),
        timed!(
            "alloc-grow",
            "Double a buffer to at most 4 MiB, per buffer",
            |H, threads, setup| heap::grow::<H>(threads, setup.count(500))
        ),
        Row {
            variants: vec![Variant::Standard],
            ..timed!(
                "alloc-across",
                "Free on another thread, per block",
                |H, _, setup| heap::hand_over::<H>(8..2_048, setup.count(100))
            )
        },
        peak(
            "alloc-peak-small",
            "Peak memory, blocks of up to 128 B",
            &[SMALL],
        ),
        peak(
            "alloc-peak-mixed",
            "Peak memory, three ranges of sizes in turn",
            &[KILOBYTES, LARGE, 128..1_024],
        ),
    ]
}

fn peak(name: &'static str, title: &'static str, sizes: &'static [Range<usize>]) -> Row {
    fn contender<H: Heap>(sizes: &'static [Range<usize>]) -> Contender {
        Contender::new(H::NAME, move |setup| {
            let (threads, bytes) = (setup.variant.workers(), setup.count(20 << 20));
            Ok(Box::new(move || {
                Ok(vec![heap::peak::<H>(threads, sizes, bytes)?])
            }))
        })
    }
    let contenders = [contender::<PiAlloc>(sizes), contender::<System>(sizes)];
    row(name, title, contenders)
        .unit(Unit::Bytes)
        .isolated()
        .turns(3)
}

fn row(name: &'static str, title: &'static str, contenders: [Contender; 2]) -> Row {
    Row {
        contenders: contenders.into(),
        variants: vec![Variant::Standard, Variant::OneWorker],
        ..Row::new(Section::Allocator, name, title).target(Target::Ratio(1.5))
    }
}
