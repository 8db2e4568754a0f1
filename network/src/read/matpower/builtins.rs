//! The functions and the named columns that case files use.

use super::matrix::Matrix;
use crate::read::parse_error::{Result, refuse};

/// MATPOWER's index functions: each one's outputs, in order, with their values.
pub const INDEX_FUNCTIONS: [(&str, &str, &[u8]); 4] = [
    (
        "idx_bus",
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
        &[1, 2, 3, 4, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17],
    ),
    (
        "idx_brch",
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST ANGMIN ANGMAX \
         MU_ANGMIN MU_ANGMAX",
        &[1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 14, 15, 16, 17, 18, 19, 12, 13, 20, 21],
    ),
    (
        "idx_gen",
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN PC1 PC2 QC1MIN QC1MAX \
         QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        &[1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 22, 23, 24, 25, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21],
    ),
    ("idx_cost", "PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", &[1, 2, 1, 2, 3, 4, 5]),
];

pub fn call(name: &str, arguments: &[Matrix]) -> Result<Matrix> {
    let count = |number: usize| Matrix::scalar(number as f64);
    if let ([argument], Some(function)) = (arguments, entrywise(name)) {
        let result = argument.clone().map(function);
        let is_complex = result.entries.iter().zip(&argument.entries).any(|(new, old)| new.is_nan() && !old.is_nan());
        return if is_complex { refuse(format!("`{name}` gives no real number here")) } else { Ok(result) };
    }
    Ok(match (name, arguments) {
        ("pi", []) => Matrix::scalar(std::f64::consts::PI),
        ("Inf" | "inf", []) => Matrix::scalar(f64::INFINITY),
        ("NaN" | "nan", []) => Matrix::scalar(f64::NAN),
        ("eps", []) => Matrix::scalar(f64::EPSILON),
        ("true" | "false", []) => count(1).test(|_| name == "true"),
        ("isinf", [matrix]) => matrix.clone().test(f64::is_infinite),
        ("isnan", [matrix]) => matrix.clone().test(f64::is_nan),
        ("isempty", [matrix]) => count(1).test(|_| matrix.entries.is_empty()),
        ("numel", [matrix]) => count(matrix.entries.len()),
        ("length", [matrix]) => count(matrix.rows.max(matrix.columns).min(matrix.entries.len())),
        ("size", [matrix]) => Matrix::row_vector(vec![matrix.rows as f64, matrix.columns as f64]),
        ("size", [matrix, dimension]) => {
            call(name, std::slice::from_ref(matrix))?.pick(&[0], &dimension.as_indices()?)?
        }
        ("zeros" | "ones", [rows, columns]) => {
            let entry = f64::from(name == "ones");
            Matrix::from_fn(rows.as_scalar()? as usize, columns.as_scalar()? as usize, |_, _| entry)?
        }
        ("sum", [vector]) if vector.rows == 1 || vector.columns == 1 => Matrix::scalar(vector.entries.iter().sum()),
        ("find", [matrix]) => {
            let places = matrix.clone().test(|entry| entry != 0.0).as_indices()?;
            let found = Matrix::row_vector(places.into_iter().map(|place| (place + 1) as f64).collect());
            if matrix.rows == 1 { found } else { found.transposed() }
        }
        (_, []) => return refuse(format!("`{name:.40}` has no value here")),
        _ => {
            let message =
                format!("`{name:.40}` is neither a variable nor a function that is supported with these arguments");
            return refuse(message);
        }
    })
}

fn entrywise(name: &str) -> Option<fn(f64) -> f64> {
    Some(match name {
        "sqrt" => f64::sqrt,
        "abs" => f64::abs,
        "exp" => f64::exp,
        "log" => f64::ln,
        "log10" => f64::log10,
        "sin" => f64::sin,
        "cos" => f64::cos,
        "tan" => f64::tan,
        "asin" => f64::asin,
        "acos" => f64::acos,
        "atan" => f64::atan,
        "round" => f64::round,
        "floor" => f64::floor,
        "ceil" => f64::ceil,
        _ => return None,
    })
}
