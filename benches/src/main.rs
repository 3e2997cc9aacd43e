//! The command line of the benchmark suite.

use std::fs;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use async_pi_benches::harness::{Selection, Suite, Variant};
use async_pi_benches::report::Report;
use async_pi_benches::rows;
use clap::Parser;

/// Measures async-pi beside its peers. Contenders take turns, and the table gives their medians.
///
/// A wrong result or a stuck workload is an error. A missed target is only reported.
#[derive(Debug, Parser)]
struct Options {
    /// The rows to run, each a name from --list or a part of one [default: all]
    rows: Vec<String>,
    /// List the rows and their contenders, and run nothing
    #[arg(long)]
    list: bool,
    /// Run only this contender, as for a profile
    #[arg(long, value_name = "NAME")]
    contender: Option<String>,
    /// Run only this variant
    #[arg(long)]
    variant: Option<Variant>,
    /// Give each contender this many turns [default: the row's own number]
    #[arg(long, value_name = "N")]
    turns: Option<NonZeroUsize>,
    /// Only check that everything runs: small sizes and one turn
    #[arg(long)]
    quick: bool,
    /// Print Markdown tables instead of plain ones
    #[arg(long)]
    markdown: bool,
    /// Also write the results to this file as JSON
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Also draw the results as SVG files in this directory
    #[arg(long, value_name = "DIR")]
    charts: Option<PathBuf>,
    /// Take one turn for a parent process, and print its values
    #[arg(long, hide = true)]
    child: bool,
}

fn main() -> Result<()> {
    let options = Options::parse();
    let selection = Selection {
        rows: options.rows,
        contender: options.contender,
        variant: options.variant,
    };
    let rows = selection.apply(rows::all())?;

    if options.list {
        for row in &rows {
            println!("{:<20}{} ({})", row.name, row.title, row.contender_names());
        }
        return Ok(());
    }

    let suite = Suite {
        rows,
        turns: options.turns,
        quick: options.quick,
    };
    if options.child {
        return suite.serve_parent();
    }

    let report = Report::new(suite.run()?, options.quick);
    if options.markdown {
        print!("{}", report.markdown());
    } else {
        print!("{}", report.text());
    }
    if let Some(file) = options.json {
        write(&file, &report.json()?)?;
    }
    if let Some(directory) = options.charts {
        for (name, svg) in report.charts() {
            write(&directory.join(name), &svg)?;
        }
    }
    Ok(())
}

fn write(file: &Path, contents: &str) -> Result<()> {
    file.parent()
        .map_or(Ok(()), fs::create_dir_all)
        .and_then(|()| fs::write(file, contents))
        .with_context(|| format!("cannot write {}", file.display()))
}
