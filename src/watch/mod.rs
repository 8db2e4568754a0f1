//! Serves the page that follows a run, on loopback. It only answers GET, so nothing there can change the run.

mod board;

use std::net::{Ipv4Addr, TcpListener};
use std::time::Duration;

use anyhow::Context;
use axum::Router;
use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{Html, IntoResponse, Response, Sse, sse};
use axum::routing::get;
use mmgsim_coordinator::Event;
use mmgsim_scenarios::CoordinatorPart;
use tokio::runtime::Runtime;
use tokio::sync::watch;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::WatchStream;

use board::Board;

/// A page is sent the state at most this often, however fast the run is.
const REFRESH: Duration = Duration::from_millis(200);
/// How long a command that ends waits for open pages to take its last state.
const TIME_TO_CLOSE: Duration = Duration::from_secs(2);

/// The server. It ends when it is dropped.
#[derive(Debug)]
pub(crate) struct Watch {
    board: Option<watch::Sender<Board>>,
    server: tokio::task::JoinHandle<std::io::Result<()>>,
    runtime: Runtime,
    pub url: String,
}

impl Watch {
    /// Serves the page of a study's runs. With port 0, the system picks one.
    pub(crate) fn start(part: &CoordinatorPart, port: u16) -> anyhow::Result<Self> {
        let page = mmgsim_report::watch::page(part, &mmgsim_coordinator::layout(&part.data)?)?;
        let socket = TcpListener::bind((Ipv4Addr::LOCALHOST, port))
            .with_context(|| format!("cannot serve the page on port {port}; --watch with no port picks a free one"))?;
        socket.set_nonblocking(true)?;
        let url = format!("http://{}/", socket.local_addr()?);
        let (board, mut reader) = watch::channel(Board::default());
        let routes = Router::new()
            .route("/", get(Html(page)))
            .route("/state", get(states))
            .layer(middleware::from_fn(refuse_other_hosts))
            .with_state(reader.clone());
        let runtime = mmgsim_proto::transport::runtime()?;
        let server = runtime.spawn(async move {
            let board_is_gone = async move { while reader.changed().await.is_ok() {} };
            axum::serve(tokio::net::TcpListener::from_std(socket)?, routes).with_graceful_shutdown(board_is_gone).await
        });
        Ok(Self { board: Some(board), server, runtime, url })
    }

    pub(crate) fn show(&self, event: Event) {
        if let Some(board) = &self.board {
            board.send_modify(|board| board.apply(event));
        }
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        // Each page's stream then sends the last state, and ends.
        self.board = None;
        if self.runtime.block_on(async { tokio::time::timeout(TIME_TO_CLOSE, &mut self.server).await }).is_err() {
            tracing::debug!("a page did not take the run's last state in time");
        }
    }
}

/// The board, now and after every change, as server-sent events.
async fn states(State(reader): State<watch::Receiver<Board>>) -> impl IntoResponse {
    let boards = WatchStream::new(reader).filter(Board::has_begun).throttle(REFRESH);
    Sse::new(boards.map(|board| serde_json::to_string(&board).map(|json| sse::Event::default().data(json))))
}

/// A web site could otherwise read the page, by pointing a name of its own at loopback.
async fn refuse_other_hosts(request: Request, next: Next) -> Response {
    let host = request.headers().get(header::HOST).and_then(|host| Authority::try_from(host.as_bytes()).ok());
    if host.is_some_and(|host| ["127.0.0.1", "localhost", "[::1]"].contains(&host.host())) {
        next.run(request).await
    } else {
        (StatusCode::FORBIDDEN, "Open this page as 127.0.0.1 or localhost.").into_response()
    }
}
