package protocol

import (
	"encoding/binary"
	"fmt"
	"strings"
	"sync/atomic"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/anypb"

	"github.com/seatamysql/seatamysql/internal/wire/protocol/pb"
)

// The names of Seata's gRPC service and of its one stream.
const (
	GRPCService = protoPackage + "SeataService"
	GRPCStream  = "sendRequest"
)

// MaxGRPCMessage leaves room for the envelope around the largest frame.
const MaxGRPCMessage = MaxFrame + 1<<10

const (
	// kindPacked is an extension: the envelope's body is a run of native frames.
	// gRPC's cost is mostly per message, and its protobuf enums lack XA.
	kindPacked = 100

	keyCodec      = "codec-type"
	keyCompressor = "compress-type"
	codecAny      = "40" // the body is an Any
	codecNamed    = "2"  // the body is a length, a message's full name, and the message
)

// Stream is either end of a gRPC stream.
type Stream interface {
	SendMsg(m any) error
	RecvMsg(m any) error
}

// NewGRPC speaks Seata's gRPC protocol on stream. Calling hangup must end the
// stream without blocking. See NewNative for maxBacklog.
func NewGRPC(stream Stream, hangup func(), maxBacklog int) *Conn {
	return newConn(&grpcTransport{stream: stream, hangup: hangup}, maxBacklog)
}

type grpcTransport struct {
	stream Stream
	hangup func()
	unread []byte      // the rest of a packed envelope
	packed atomic.Bool // the peer has said that it understands extensions
	named  atomic.Bool // the peer uses codecNamed
}

func (t *grpcTransport) close() { t.hangup() }

func (t *grpcTransport) read(m *Message, limit int) (err error) {
	for len(t.unread) == 0 {
		t.unread = nil
		var envelope pb.Envelope
		if err := t.stream.RecvMsg(&envelope); err != nil {
			return err
		}
		if envelope.GetKind() == kindPacked {
			t.unread = envelope.GetBody()
			t.packed.Store(true)
			continue
		}
		if size := len(envelope.GetBody()); size > limit {
			return frameTooLarge(size, limit)
		}
		if err = decodeEnvelope(&envelope, m); m.Type == RegisterTM || m.Type == RegisterRM {
			t.named.Store(envelope.GetHead()[keyCodec] == codecNamed)
			t.packed.Store(t.packed.Load() || m.Flags.Has(FlagHello))
		}
		return err
	}
	t.unread, err = DecodeFrame(t.unread, m, limit)
	return err
}

func (t *grpcTransport) write(frames []byte) error {
	for len(frames) > 0 {
		var envelope *pb.Envelope
		if t.packed.Load() {
			size := wholeFrames(frames, keptBuffer)
			envelope, frames = &pb.Envelope{Kind: kindPacked, Body: frames[:size]}, frames[size:]
		} else {
			var m Message
			var err error
			frames, err = DecodeFrame(frames, &m, MaxFrame)
			if err != nil {
				return err
			}
			envelope, err = encodeEnvelope(&m, t.named.Load())
			if err != nil {
				return err
			}
		}
		if err := t.stream.SendMsg(envelope); err != nil {
			return err
		}
	}
	return nil
}

// wholeFrames returns the length of as many frames as fit in limit, and of one at least.
func wholeFrames(frames []byte, limit int) int {
	if len(frames) <= limit {
		return len(frames)
	}
	for size := 0; ; {
		next := size + int(binary.BigEndian.Uint32(frames[size+3:]))
		if size > 0 && next > limit {
			return size
		}
		size = next
		if size == len(frames) {
			return size
		}
	}
}

func encodeEnvelope(m *Message, named bool) (*pb.Envelope, error) {
	head := map[string]string{keyCodec: codecAny, keyCompressor: "0"}
	if named {
		head[keyCodec] = codecNamed
	}
	m.extensions(func(key, value string) { head[key] = value })
	envelope := &pb.Envelope{Id: m.ID, Kind: int32(kindOf(m.Type)), Head: head}
	if m.Type == Ping || m.Type == Pong {
		return envelope, nil
	}
	body, err := toAny(m)
	if err != nil {
		return nil, err
	}
	if !named {
		envelope.Body, err = proto.Marshal(body)
		return envelope, err
	}
	name := strings.TrimPrefix(body.GetTypeUrl(), typeURLPrefix)
	c := cursor{writing: true}
	c.s32(&name)
	c.out = append(c.out, body.GetValue()...)
	envelope.Body = c.out
	return envelope, nil
}

func decodeEnvelope(envelope *pb.Envelope, m *Message) error {
	*m = Message{ID: envelope.GetId()}
	head := envelope.GetHead()
	switch kind := envelope.GetKind(); {
	case kind == kindPing:
		m.Type = Ping
		return nil
	case kind == kindPong:
		m.Type = Pong
		return nil
	case kind > kindPong:
		return nil
	case head[keyCompressor] != "" && head[keyCompressor] != "0":
		return fmt.Errorf("%w: the body is compressed; set transport.compressor=none", ErrMalformed)
	}
	for key, value := range head {
		m.setExtension(key, value)
	}
	if head[keyCodec] == codecNamed {
		var name string
		c := cursor{in: string(envelope.GetBody())}
		c.s32(&name)
		if c.bad {
			return fmt.Errorf("%w: the message's name is cut short", ErrMalformed)
		}
		return m.fromProto(name, []byte(c.in), false)
	}
	var body anypb.Any
	if err := proto.Unmarshal(envelope.GetBody(), &body); err != nil {
		return fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return m.fromProto(body.GetTypeUrl(), body.GetValue(), false)
}
