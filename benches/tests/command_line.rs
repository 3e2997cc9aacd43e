//! The program itself, on a row that is over in moments.

use std::process::Command;
use std::{env, fs, process};

use anyhow::Result;

fn suite() -> Command {
    Command::new(env!("CARGO_BIN_EXE_async-pi-benches"))
}

#[test]
fn an_isolated_row_gets_each_contenders_value_from_a_child() -> Result<()> {
    let file = env::temp_dir().join(format!("async-pi-benches-{}.json", process::id()));
    let arguments = ["task-memory", "--quick", "--json"];
    let output = suite().args(arguments).arg(&file).output()?;
    assert!(output.status.success(), "{output:?}");
    let report: serde_json::Value = serde_json::from_slice(&fs::read(&file)?)?;
    fs::remove_file(file)?;

    for (place, name) in ["async-pi", "tokio"].into_iter().enumerate() {
        let score = &report["measurements"][0]["scores"][place];
        assert_eq!(score["contender"], name);
        // No task can be smaller than its state, its vtable and its handle.
        assert!(score["median"].as_f64() >= Some(24.0), "{score}");
    }
    Ok(())
}

#[test]
fn an_unknown_contender_fails_before_anything_runs() -> Result<()> {
    let output = suite().args(["--contender", "nobody"]).output()?;
    assert!(!output.status.success());
    let message = String::from_utf8(output.stderr)?;
    assert!(message.starts_with("Error: no chosen row has a contender named \"nobody\""));
    Ok(())
}
