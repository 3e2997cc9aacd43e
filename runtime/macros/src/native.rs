//! The attributes with async-pi's own arguments.

use proc_macro2::{Ident, Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::{ItemFn, Path, Result, parse_quote};

use crate::arguments::{Argument, Arguments, Known};
use crate::entry::{self, Role};

const KNOWN: &[Known] = &[
    ("priority", "\"realtime:80\""),
    ("workers", "2"),
    ("realtime", "\"desktop\""),
    ("start_paused", "true"),
    ("crate", "\"async_pi\""),
];

/// The variants of `Realtime`.
const MODES: &[(&str, &str)] = &[
    ("preferred", "Preferred"),
    ("required", "Required"),
    ("desktop", "Desktop"),
    ("off", "Off"),
];

/// A priority, read as `Priority::from_str` reads it. That crate builds only for Linux, and this one has
/// to build wherever the compiler runs.
#[derive(Clone, Copy)]
enum Priority {
    Normal(u8),
    Realtime(u8),
}

impl Priority {
    fn parse(argument: &Argument) -> Result<Self> {
        let text = argument.text()?.value().to_ascii_lowercase();
        let (class, level) = text.split_once(':').unwrap_or_default();
        match (class.trim(), level.trim().parse()) {
            ("normal", Ok(level @ 0..=99)) => Ok(Self::Normal(level)),
            ("realtime", Ok(level @ 1..=99)) => Ok(Self::Realtime(level)),
            _ => Err(argument.wrong(
                "must be \"normal:N\" with N in 0..=99, or \"realtime:N\" with N in 1..=99",
            )),
        }
    }

    fn expression(self, root: &Path) -> TokenStream {
        match self {
            Self::Normal(level) => quote!(#root::Priority::normal(#level)),
            Self::Realtime(level) => quote!(#root::Priority::realtime(#level)),
        }
    }
}

pub fn rewrite(role: Role, arguments: TokenStream, function: &mut ItemFn) -> Result<()> {
    let arguments = Arguments::parse(arguments, KNOWN)?;
    let root = arguments.root(parse_quote!(::async_pi))?;
    let priority = arguments.get("priority").map(Priority::parse).transpose()?;

    // The body cannot see this name.
    let runtime = Ident::new("runtime", Span::mixed_site());
    let started = entry::started(built(&arguments, &root, priority)?);
    let pause = arguments.flag("start_paused")?.map(|paused| {
        let pause = Ident::new("pause", paused.span());
        quote!(#runtime.block_on(async { #root::time::#pause() });)
    });
    let run = match priority.map(|priority| priority.expression(&root)) {
        Some(priority) => {
            let future = pinned_future(role, function);
            quote! {
                #runtime
                    .block_on(#runtime.spawn_pinned(#priority, move || #future))
                    .unwrap_or_else(|error| ::std::panic::resume_unwind(error.into_panic()))
            }
        }
        None => {
            let body = entry::body(function);
            quote!(#runtime.block_on(async #body))
        }
    };
    function.block = parse_quote!({
        let #runtime = #started;
        #pause
        #run
    });
    Ok(())
}

/// The calls that build the runtime.
fn built(arguments: &Arguments, root: &Path, priority: Option<Priority>) -> Result<TokenStream> {
    let mut builder = quote!(#root::Runtime::builder());
    if let Some(workers) = arguments.get("workers") {
        let count = workers.count()?;
        builder.extend(quote!(.workers(#count)));
    }
    if let Some(realtime) = arguments.get("realtime") {
        let mode = Ident::new(realtime.choice(MODES)?, realtime.span());
        builder.extend(quote_spanned!(realtime.span()=> .realtime(#root::Realtime::#mode)));
        if mode == "Required" {
            let Some(level @ Priority::Realtime(_)) = priority else {
                let complaint =
                    "is \"required\", which needs a level: add `priority = \"realtime:N\"`";
                return Err(realtime.misplaced(complaint));
            };
            let level = level.expression(root);
            builder.extend(quote!(.lane(#root::Lane::new(#level))));
        }
    }
    Ok(quote!(#builder.build()))
}

/// The function's body as a future whose output goes to another thread.
///
/// `main` and tests often return a `Box<dyn Error>`, which cannot. Their result is only ever reported, so
/// that is done where it was made, and the function returns the exit code.
fn pinned_future(role: Role, function: &mut ItemFn) -> TokenStream {
    let is_reported = (role == Role::Test || function.sig.ident == "main")
        && function.sig.inputs.is_empty()
        && entry::result_type(function).is_some();
    if !is_reported {
        let body = entry::body(function);
        return quote!(async move #body);
    }
    let exit_code = parse_quote!(-> ::std::process::ExitCode);
    let result = std::mem::replace(&mut function.sig.output, exit_code);
    let (name, block) = (&function.sig.ident, &function.block);
    quote! {
        async {
            async fn #name() #result #block
            ::std::process::Termination::report(#name().await)
        }
    }
}
