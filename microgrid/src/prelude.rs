//! The types and functions that the equations of devices and microgrids commonly need.

pub(crate) use mmgsim_solver::{Builder, Expression, Variable, constraint};
pub(crate) use schemars::JsonSchema;
pub(crate) use serde::{Deserialize, Serialize};
pub(crate) use serde_inline_default::serde_inline_default;

pub(crate) use crate::capabilities::{scale_all, scaled};
pub(crate) use crate::device::{ByPart, Terms};
pub(crate) use crate::parts::*;
pub(crate) use crate::scope::{Scene, Scope, ends_period, whole_steps};
pub(crate) use crate::*;
