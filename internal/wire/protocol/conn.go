package protocol

import (
	"bufio"
	"errors"
	"io"
	"net"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	readBuffer = 64 << 10
	keptBuffer = 1 << 20               // a larger write buffer is not kept for reuse
	linger     = 10 * time.Millisecond // the longest that an unhurried message waits
)

// ErrBacklog ends a connection whose peer does not read what it is sent.
var ErrBacklog = errors.New("the peer is not reading")

// transport moves messages. Whatever the wire format, they are queued as native frames.
type transport interface {
	read(m *Message, limit int) error
	write(frames []byte) error
	close() // makes read and write return
}

// Conn is a connection over either transport. Send never blocks: a goroutine
// writes whatever has queued up in one piece. Only one goroutine may Read.
type Conn struct {
	transport  transport
	frameLimit atomic.Int64
	maxBacklog int
	wake       chan struct{}
	closed     chan struct{}
	written    chan struct{} // closed when the writer has stopped

	mu        sync.Mutex
	queue     []byte
	urgent    bool // the writer has been woken for what is queued
	lingering bool // a timer will wake it
	cause     error
}

func newConn(t transport, maxBacklog int) *Conn {
	c := &Conn{
		transport: t, maxBacklog: maxBacklog,
		wake: make(chan struct{}, 1), closed: make(chan struct{}), written: make(chan struct{}),
	}
	c.SetFrameLimit(MaxHandshakeFrame)
	go c.writeLoop()
	return c
}

// NewNative speaks the native protocol on conn. The connection ends when more
// than maxBacklog bytes wait to be written.
func NewNative(conn net.Conn, maxBacklog int) *Conn {
	return newConn(&nativeTransport{conn: conn, in: bufio.NewReaderSize(conn, readBuffer)}, maxBacklog)
}

// SetFrameLimit bounds messages in both directions. It starts at MaxHandshakeFrame.
func (c *Conn) SetFrameLimit(bytes int) { c.frameLimit.Store(int64(bytes)) }

// Read waits for the next message. After an error, the connection is of no use.
func (c *Conn) Read(m *Message) error {
	err := c.transport.read(m, int(c.frameLimit.Load()))
	if err != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.cause != nil {
			return c.cause
		}
	}
	return err
}

// Send queues m, which it does not keep. An error means that m was not sent.
func (c *Conn) Send(m *Message) (err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.cause == nil && len(c.queue) > c.maxBacklog {
		c.abortLocked(ErrBacklog)
	}
	if c.cause != nil {
		return c.cause
	}
	c.queue, err = AppendFrame(c.queue, m, int(c.frameLimit.Load()))
	if !m.Unhurried {
		c.wakeWriter()
	} else if !c.urgent && !c.lingering {
		c.lingering = true
		time.AfterFunc(linger, c.endLinger)
	}
	return err
}

func (c *Conn) endLinger() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.lingering = false
	c.wakeWriter()
}

func (c *Conn) wakeWriter() {
	if c.urgent || len(c.queue) == 0 {
		return
	}
	c.urgent = true
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

func (c *Conn) writeLoop() {
	defer close(c.written)
	var frames []byte
	for {
		select {
		case <-c.wake:
		case <-c.closed:
			return
		}
		runtime.Gosched() // lets runnable senders add to this write
		c.mu.Lock()
		frames, c.queue, c.urgent = c.queue, frames[:0], false
		c.mu.Unlock()
		if len(frames) > 0 {
			if err := c.transport.write(frames); err != nil {
				c.Abort(err)
			}
		}
		if cap(frames) > keptBuffer {
			frames = nil
		}
	}
}

// Abort ends the connection without blocking; Read and Send then return cause.
func (c *Conn) Abort(cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.abortLocked(cause)
}

func (c *Conn) abortLocked(cause error) {
	if c.cause == nil {
		c.cause, c.queue = cause, nil
		close(c.closed)
		c.transport.close()
	}
}

// Close ends the connection and waits for its goroutine.
func (c *Conn) Close() {
	c.Abort(net.ErrClosed)
	<-c.written
}

type nativeTransport struct {
	conn   net.Conn
	in     *bufio.Reader
	header [headerSize]byte
}

func (t *nativeTransport) read(m *Message, limit int) error {
	if _, err := io.ReadFull(t.in, t.header[:]); err != nil {
		return err
	}
	size, err := frameSize(t.header[:], limit)
	if err != nil {
		return err
	}
	size -= headerSize
	// Memory follows the bytes that arrive, not the length that the peer claims.
	var payload strings.Builder
	for payload.Len() < size {
		chunk, err := t.in.Peek(min(size-payload.Len(), readBuffer))
		if err != nil {
			return err
		}
		payload.Write(chunk)
		_, _ = t.in.Discard(len(chunk)) // cannot fail after Peek
	}
	return decodeFrame(t.header[:], payload.String(), m)
}

func (t *nativeTransport) write(frames []byte) error {
	_, err := t.conn.Write(frames)
	return err
}

func (t *nativeTransport) close() { Hangup(t.conn) }

// Hangup closes the socket under conn at once. Closing a TLS connection itself
// may block for seconds on its farewell.
func Hangup(conn net.Conn) {
	for {
		wrapper, ok := conn.(interface{ NetConn() net.Conn })
		if !ok {
			_ = conn.Close()
			return
		}
		conn = wrapper.NetConn()
	}
}
