//! Each mistake is reported at the words that are wrong. What is generated runs in the runtime's tests.

use crate::entry::{self, Rewrite, Role};
use crate::{compat, native};

#[track_caller]
fn assert_blames(attribute: (Role, Rewrite), arguments: &str, item: &str, blamed: [&str; 2]) {
    let mut function = syn::parse_str(item).unwrap();
    let tokens = arguments.parse().unwrap();
    let error = entry::convert(attribute.0, attribute.1, tokens, &mut function).unwrap_err();
    let [words, phrase] = blamed;
    assert_eq!(error.span().source_text().unwrap(), words, "{arguments}");
    assert!(error.to_string().contains(phrase), "{arguments}: {error}");
}

#[test]
fn a_wrong_argument_is_pointed_at() {
    for (arguments, blamed) in [
        ("workers = 2, flavor = 1", ["flavor", "one of `priority`"]),
        ("\"fast\"", ["\"fast\"", "unknown argument"]),
        ("workers", ["workers", "`workers = 2`"]),
        ("workers =", ["workers", "`workers = 2`"]),
        ("workers = MANY", ["MANY", "takes a literal"]),
        ("workers = 0", ["0", "above 0"]),
        ("workers = -1", ["-1", "above 0"]),
        ("workers = \"2\"", ["\"2\"", "whole number"]),
        ("workers = 1, workers = 2", ["workers", "twice"]),
        ("workers = 1 start_paused", ["start_paused", "`,`"]),
        ("priority = 80", ["80", "\"realtime:80\""]),
        ("priority = \"high\"", ["\"high\"", "\"normal:N\""]),
        ("priority = \"realtime:0\"", ["\"realtime:0\"", "1..=99"]),
        ("priority = \"normal:100\"", ["\"normal:100\"", "0..=99"]),
        ("realtime = \"yes\"", ["\"yes\"", "\"desktop\""]),
        ("realtime = \"required\"", ["realtime", "add `priority"]),
        ("start_paused = 1", ["1", "`true` or `false`"]),
        ("crate = \"a b\"", ["\"a b\"", "a path"]),
    ] {
        let attribute = (Role::Main, native::rewrite as Rewrite);
        assert_blames(attribute, arguments, "async fn main() {}", blamed);
    }
}

#[test]
fn an_argument_that_the_flavor_lacks_is_pointed_at() {
    let blames = |role, arguments, blamed| {
        assert_blames(
            (role, compat::rewrite),
            arguments,
            "async fn f() {}",
            blamed,
        );
    };
    blames(
        Role::Main,
        "start_paused = true",
        ["start_paused", "current_thread"],
    );
    blames(
        Role::Test,
        "worker_threads = 2",
        ["worker_threads", "multi_thread"],
    );
    blames(
        Role::Test,
        "flavor = \"basic\"",
        ["\"basic\"", "multi_thread"],
    );
    blames(Role::Test, "workers = 2", ["workers", "`worker_threads`"]);
}

#[test]
fn a_function_that_does_not_fit_is_pointed_at() {
    let blames = |role, item, blamed| assert_blames((role, native::rewrite), "", item, blamed);
    blames(Role::Main, "fn main() {}", ["fn", "`async`"]);
    blames(
        Role::Main,
        "async fn main(n: u8) {}",
        ["n: u8", "arguments"],
    );
    blames(
        Role::Test,
        "#[test] async fn f() {}",
        ["#[test]", "already"],
    );
}

/// Running this one would ask the desktop for real-time levels.
#[test]
fn desktop_is_passed_to_the_builder() {
    let [arguments, item] =
        ["realtime = \"desktop\"", "async fn main() {}"].map(|text| text.parse().unwrap());
    let expanded = entry::expand(Role::Main, native::rewrite, arguments, item).to_string();
    assert!(
        expanded
            .replace(' ', "")
            .contains(".realtime(::async_pi::Realtime::Desktop)")
    );
}
