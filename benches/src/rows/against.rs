//! Rows that run one expression on several runtimes.

/// A row of async-pi against `$tokio`, in every variant. Further runtimes join with the feature
/// `peers`. It is a macro because a closure cannot be generic over the runtime.
macro_rules! against {
    (
        $section:ident, [$tokio:ident $(, $peer:ident)*], $name:literal, $title:literal,
        |$on:ident, $setup:ident| $lap:expr
    ) => {{
        use $crate::harness::{Contender, Row, Section, Setup, Target};
        use $crate::runtimes;

        let row = Row::new(Section::$section, $name, $title)
            .contender(Contender::timed_on(|$on: &runtimes::AsyncPi, $setup: Setup| $lap))
            .contender(Contender::timed_on(|$on: &runtimes::$tokio, $setup: Setup| $lap));
        $(
            #[cfg(feature = "peers")]
            let row = row.contender(Contender::timed_on(|$on: &runtimes::$peer, $setup: Setup| $lap));
        )*
        row.target(Target::Ratio(1.0)).in_every_variant()
    }};
}

pub(super) use against;
