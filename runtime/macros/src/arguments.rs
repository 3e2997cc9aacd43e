//! An attribute's list of `name = literal`. Each error points at the name or the value that is wrong.

use proc_macro2::{Ident, Span, TokenStream};
use syn::ext::IdentExt;
use syn::parse::{ParseStream, Parser};
use syn::{Error, Lit, LitStr, Path, Result, Token};

/// An argument that an attribute takes, and a value to show in errors.
pub type Known = (&'static str, &'static str);

pub struct Arguments(Vec<Argument>);

pub struct Argument {
    name: Ident,
    value: Lit,
    example: &'static str,
}

impl Arguments {
    pub fn parse(tokens: TokenStream, known: &[Known]) -> Result<Self> {
        let list = |input: ParseStream<'_>| {
            let mut arguments = Self(Vec::new());
            while !input.is_empty() {
                let argument = Argument::parse(input, known)?;
                if arguments.get(&argument.name.to_string()).is_some() {
                    return Err(argument.misplaced("is given twice"));
                }
                arguments.0.push(argument);
                if !input.is_empty() {
                    input.parse::<Token![,]>()?;
                }
            }
            Ok(arguments)
        };
        list.parse2(tokens)
    }

    pub fn get(&self, name: &str) -> Option<&Argument> {
        self.0.iter().find(|argument| argument.name == name)
    }

    /// The argument `name`, if it is there and `true`.
    pub fn flag(&self, name: &str) -> Result<Option<&Argument>> {
        let Some(argument) = self.get(name) else {
            return Ok(None);
        };
        match &argument.value {
            Lit::Bool(flag) => Ok(flag.value.then_some(argument)),
            _ => Err(argument.wrong("must be `true` or `false`")),
        }
    }

    /// The path in the argument `crate`, or `default`.
    pub fn root(&self, default: Path) -> Result<Path> {
        let Some(argument) = self.get("crate") else {
            return Ok(default);
        };
        let path = argument.text()?.parse_with(Path::parse_mod_style);
        path.map_err(|_| argument.wrong("must be a path"))
    }
}

impl Argument {
    fn parse(input: ParseStream<'_>, known: &[Known]) -> Result<Self> {
        let unknown = |span| {
            let names: Vec<_> = known.iter().map(|(name, _)| format!("`{name}`")).collect();
            let names = names.join(", ");
            Error::new(span, format!("unknown argument: expected one of {names}"))
        };
        let name = Ident::parse_any(input).map_err(|error| unknown(error.span()))?;
        let Some(&(_, example)) = known.iter().find(|(known, _)| name == known) else {
            return Err(unknown(name.span()));
        };
        let lacks_value = |span| {
            let message = format!("`{name}` takes a literal, as in `{name} = {example}`");
            Error::new(span, message)
        };
        if input.parse::<Token![=]>().is_err() || input.is_empty() {
            return Err(lacks_value(name.span()));
        }
        let value = input.parse().map_err(|error| lacks_value(error.span()))?;
        Ok(Self {
            name,
            value,
            example,
        })
    }

    /// Where its value is. Code that is generated there shows the compiler's own errors there too.
    pub fn span(&self) -> Span {
        self.value.span()
    }

    /// An error at its value.
    pub fn wrong(&self, complaint: &str) -> Error {
        let Self { name, example, .. } = self;
        let message = format!("`{name}` {complaint}, as in `{name} = {example}`");
        Error::new(self.span(), message)
    }

    /// An error at its name.
    pub fn misplaced(&self, complaint: &str) -> Error {
        Error::new(self.name.span(), format!("`{}` {complaint}", self.name))
    }

    pub fn text(&self) -> Result<&LitStr> {
        match &self.value {
            Lit::Str(text) => Ok(text),
            _ => Err(self.wrong("must be a string")),
        }
    }

    pub fn count(&self) -> Result<usize> {
        let count = match &self.value {
            Lit::Int(count) => count.base10_parse().ok().filter(|&count| count != 0),
            _ => None,
        };
        count.ok_or_else(|| self.wrong("must be a whole number above 0"))
    }

    /// What its text stands for among `choices`.
    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T> {
        let text = self.text()?.value();
        let chosen = choices.iter().find(|(name, _)| *name == text);
        chosen.map(|&(_, choice)| choice).ok_or_else(|| {
            let names: Vec<_> = choices
                .iter()
                .map(|(name, _)| format!("{name:?}"))
                .collect();
            let message = format!("`{}` must be one of {}", self.name, names.join(", "));
            Error::new(self.span(), message)
        })
    }
}
