//! Tokens to statements: the part of MATLAB that case files use.

use super::lexer::{Kind, Token};
use crate::read::parse_error::{Result, refuse_at};

const MAX_NESTING: usize = 32;
/// Binary operators, loosest first. Signs and powers bind tighter than all of these.
const LEVELS: [&[&str]; 8] = [
    &["||"],
    &["&&"],
    &["|"],
    &["&"],
    &["==", "~=", "!=", "<", "<=", ">", ">="],
    &[":"],
    &["+", "-"],
    &["*", "/", ".*", "./"],
];
const SIGNS: [&str; 4] = ["-", "+", "~", "!"];
const REFUSED_KEYWORDS: [&str; 8] = ["for", "parfor", "while", "switch", "try", "global", "persistent", "function"];

pub enum Expression<'a> {
    Number(f64),
    Text(&'a str),
    /// A variable or a function, with its indices or arguments if it has brackets.
    Name(&'a str, Option<Box<[Expression<'a>]>>),
    /// `:` as an index.
    Every,
    /// A sign, `~`, or the transposition `'`.
    Unary(&'static str, Box<Expression<'a>>),
    /// Operators of one level, applied from the left.
    Chain(Box<Expression<'a>>, Vec<(&'static str, Expression<'a>)>),
    Matrix(Vec<Row<'a>>),
    Cells(Vec<Row<'a>>),
}

pub struct Row<'a> {
    pub line: u32,
    pub entries: Vec<Expression<'a>>,
}

pub struct Statement<'a> {
    pub line: u32,
    pub action: Action<'a>,
}

pub enum Action<'a> {
    Assign(Expression<'a>, Expression<'a>),
    /// A name alone, such as `define_constants`.
    Command(&'a str),
    /// Conditions and their blocks; `else` has the condition 1.
    If(Vec<(Expression<'a>, Vec<Statement<'a>>)>),
}

pub struct Program<'a> {
    /// What the `function` line returns, if there is one.
    pub outputs: Vec<&'a str>,
    pub statements: Vec<Statement<'a>>,
}

pub fn parse(tokens: Vec<Token<'_>>) -> Result<Program<'_>> {
    let mut parser = Parser { tokens, next: 0, depth: 0, in_matrix: false };
    let outputs = parser.header()?;
    let statements = parser.block()?;
    if !outputs.is_empty() && matches!(parser.peek().kind, Kind::Name("end" | "endfunction")) {
        parser.advance();
        parser.skip_separators();
    }
    parser.expect(Kind::FileEnd)?;
    Ok(Program { outputs, statements })
}

struct Parser<'a> {
    tokens: Vec<Token<'a>>,
    next: usize,
    depth: usize,
    /// Space separates entries here.
    in_matrix: bool,
}

impl<'a> Parser<'a> {
    fn ahead(&self, count: usize) -> Token<'a> {
        self.tokens[(self.next + count).min(self.tokens.len() - 1)]
    }

    fn peek(&self) -> Token<'a> {
        self.ahead(0)
    }

    fn advance(&mut self) {
        self.next += 1;
    }

    fn accept(&mut self, kind: Kind) -> bool {
        let found = self.peek().kind == kind;
        self.next += usize::from(found);
        found
    }

    fn expect(&mut self, kind: Kind) -> Result<()> {
        if self.accept(kind) { Ok(()) } else { self.unexpected() }
    }

    fn unexpected<T>(&self) -> Result<T> {
        let found = match self.peek().kind {
            Kind::Number(number) => format!("the number {number}"),
            Kind::Name(text) | Kind::Text(text) | Kind::Symbol(text) => format!("`{text:.40}`"),
            Kind::LineEnd => "the end of the line".to_owned(),
            Kind::FileEnd => "the end of the file".to_owned(),
        };
        refuse_at(self.peek().line, format!("cannot understand this statement: did not expect {found}"))
    }

    fn at_separator(&self) -> bool {
        matches!(self.peek().kind, Kind::LineEnd | Kind::Symbol(";" | ","))
    }

    fn skip_separators(&mut self) {
        while self.at_separator() {
            self.advance();
        }
    }

    fn nested<T>(&mut self, in_matrix: bool, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.depth == MAX_NESTING {
            return refuse_at(self.peek().line, format!("this nests more than {MAX_NESTING} deep"));
        }
        let outer = std::mem::replace(&mut self.in_matrix, in_matrix);
        self.depth += 1;
        let parsed = parse(self);
        (self.depth, self.in_matrix) = (self.depth - 1, outer);
        parsed
    }

    fn header(&mut self) -> Result<Vec<&'a str>> {
        self.skip_separators();
        let mut outputs = Vec::new();
        if self.accept(Kind::Name("function")) {
            while !self.accept(Kind::Symbol("=")) {
                match self.peek().kind {
                    Kind::Name(name) => outputs.push(name),
                    Kind::Symbol("[" | "]" | ",") => {}
                    _ => return self.unexpected(),
                }
                self.advance();
            }
            self.primary()?;
        }
        Ok(outputs)
    }

    fn block(&mut self) -> Result<Vec<Statement<'a>>> {
        let mut statements = Vec::new();
        loop {
            self.skip_separators();
            let Token { kind, line, .. } = self.peek();
            let action = match kind {
                Kind::FileEnd | Kind::Name("end" | "endif" | "endfunction" | "else" | "elseif") => {
                    return Ok(statements);
                }
                Kind::Name("if") => self.nested(false, Self::conditional)?,
                Kind::Name(word) if REFUSED_KEYWORDS.contains(&word) => {
                    return refuse_at(line, format!("cannot understand this statement: `{word}` is not supported"));
                }
                _ => match (self.expression()?, self.accept(Kind::Symbol("="))) {
                    (target, true) => Action::Assign(target, self.expression()?),
                    (Expression::Name(name, _), false) => Action::Command(name),
                    _ => return refuse_at(line, "cannot understand this statement: it assigns nothing"),
                },
            };
            if !self.at_separator() && self.peek().kind != Kind::FileEnd {
                return self.unexpected();
            }
            statements.push(Statement { line, action });
        }
    }

    fn conditional(&mut self) -> Result<Action<'a>> {
        self.advance();
        let mut arms = vec![(self.expression()?, self.block()?)];
        while self.accept(Kind::Name("elseif")) {
            arms.push((self.expression()?, self.block()?));
        }
        if self.accept(Kind::Name("else")) {
            arms.push((Expression::Number(1.0), self.block()?));
        }
        if !self.accept(Kind::Name("endif")) {
            self.expect(Kind::Name("end"))?;
        }
        Ok(Action::If(arms))
    }

    fn expression(&mut self) -> Result<Expression<'a>> {
        self.binary(0)
    }

    /// Takes the next token if it is one of `operators`. In `[1 -2]` the minus starts a new entry.
    fn operator(&mut self, operators: &[&str]) -> Option<&'static str> {
        let Token { kind: Kind::Symbol(symbol), spaced, .. } = self.peek() else { return None };
        let starts_entry = self.in_matrix && spaced && !self.ahead(1).spaced && SIGNS.contains(&symbol);
        (operators.contains(&symbol) && !starts_entry).then(|| {
            self.advance();
            symbol
        })
    }

    fn chain(
        &mut self,
        first: Expression<'a>,
        operators: &[&str],
        operand: impl Fn(&mut Self) -> Result<Expression<'a>>,
    ) -> Result<Expression<'a>> {
        let mut rest = Vec::new();
        while let Some(operator) = self.operator(operators) {
            rest.push((operator, operand(self)?));
        }
        Ok(if rest.is_empty() { first } else { Expression::Chain(Box::new(first), rest) })
    }

    fn binary(&mut self, level: usize) -> Result<Expression<'a>> {
        let Some(operators) = LEVELS.get(level) else { return self.signed(Self::power) };
        let first = self.binary(level + 1)?;
        self.chain(first, operators, |parser| parser.binary(level + 1))
    }

    fn signed(&mut self, operand: fn(&mut Self) -> Result<Expression<'a>>) -> Result<Expression<'a>> {
        match self.peek().kind {
            Kind::Symbol(sign) if SIGNS.contains(&sign) => {
                self.advance();
                Ok(Expression::Unary(sign, Box::new(self.nested(self.in_matrix, |parser| parser.signed(operand))?)))
            }
            _ => operand(self),
        }
    }

    fn power(&mut self) -> Result<Expression<'a>> {
        let mut base = self.primary()?;
        if self.accept(Kind::Symbol("'")) {
            base = Expression::Unary("'", Box::new(base));
        }
        self.chain(base, &["^", ".^"], |parser| parser.signed(Self::primary))
    }

    fn primary(&mut self) -> Result<Expression<'a>> {
        let kind = self.peek().kind;
        if !matches!(kind, Kind::Number(_) | Kind::Text(_) | Kind::Name(_) | Kind::Symbol("(" | "[" | "{")) {
            return self.unexpected();
        }
        self.advance();
        Ok(match kind {
            Kind::Number(number) => Expression::Number(number),
            Kind::Text(text) => Expression::Text(text),
            Kind::Name(name) => {
                let is_indexed = !(self.in_matrix && self.peek().spaced) && self.accept(Kind::Symbol("("));
                Expression::Name(name, is_indexed.then(|| self.nested(false, Self::arguments)).transpose()?)
            }
            Kind::Symbol("[") => Expression::Matrix(self.nested(true, |parser| parser.rows("]"))?),
            Kind::Symbol("{") => Expression::Cells(self.nested(true, |parser| parser.rows("}"))?),
            _ => {
                let inner = self.nested(false, Self::expression)?;
                self.expect(Kind::Symbol(")"))?;
                inner
            }
        })
    }

    fn arguments(&mut self) -> Result<Box<[Expression<'a>]>> {
        let mut arguments = Vec::new();
        while !self.accept(Kind::Symbol(")")) {
            if !arguments.is_empty() {
                self.expect(Kind::Symbol(","))?;
            }
            arguments.push(if self.accept(Kind::Symbol(":")) { Expression::Every } else { self.expression()? });
        }
        Ok(arguments.into())
    }

    fn rows(&mut self, closing: &'static str) -> Result<Vec<Row<'a>>> {
        let mut rows = Vec::new();
        let ends_row = |kind| matches!(kind, Kind::LineEnd | Kind::Symbol(";")) || kind == Kind::Symbol(closing);
        while !self.accept(Kind::Symbol(closing)) {
            if ends_row(self.peek().kind) {
                self.advance();
                continue;
            }
            let mut row = Row { line: self.peek().line, entries: Vec::new() };
            while !ends_row(self.peek().kind) {
                row.entries.push(self.expression()?);
                if !self.accept(Kind::Symbol(",")) && !self.peek().spaced && !ends_row(self.peek().kind) {
                    return self.unexpected();
                }
            }
            row.entries.shrink_to_fit();
            rows.push(row);
        }
        Ok(rows)
    }
}
