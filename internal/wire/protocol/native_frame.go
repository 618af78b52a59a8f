package protocol

import (
	"encoding/binary"
	"fmt"
	"math"
	"strconv"
	"time"
)

// Frame limits, in bytes.
const (
	MaxFrame          = 128 << 20 // between our client and our coordinator
	MaxApacheFrame    = 8 << 20
	MaxHandshakeFrame = 256 << 10 // before a connection has registered
)

// A frame is: magic (2), version (1), whole length (4), head length (2), kind (1),
// serializer (1), compressor (1), id (4), head map, body.
const (
	Magic      = 0xDA // each of a native frame's first two bytes
	headerSize = 16

	serializerSeata = 1
)

// The kinds of frame, which gRPC's envelope shares.
const (
	kindRequest = iota
	kindResponse
	kindOneWay
	kindPing
	kindPong
)

// The head-map keys of the extensions.
const (
	keyFlags      = "x-f"
	keyWait       = "x-w"
	keyResolution = "x-r"
	keyToken      = "x-t"
	keyText       = "x-m"
	keyTerm       = "x-e"
	keyBegin      = "x-b"
)

func kindOf(t Type) byte {
	switch {
	case t == Ping:
		return kindPing
	case t == Pong:
		return kindPong
	case t.IsResult():
		return kindResponse
	case t == UndoLogDelete || t == CancelWait || t == ViewClose:
		return kindOneWay
	}
	return kindRequest
}

// extensions reports the head-map entries that m needs.
func (m *Message) extensions(add func(key, value string)) {
	if m.Flags != 0 {
		add(keyFlags, strconv.Itoa(int(m.Flags)))
	}
	if m.Wait > 0 {
		roundedUp := min(m.Wait-1, math.MaxInt32*time.Millisecond-1).Milliseconds() + 1
		add(keyWait, strconv.FormatInt(roundedUp, 10))
	}
	if m.Resolution != ResolveNone {
		add(keyResolution, strconv.Itoa(int(m.Resolution)))
	}
	if m.Token != "" {
		add(keyToken, m.Token)
	}
	if m.Term != 0 {
		add(keyTerm, strconv.FormatUint(m.Term, 10))
	}
	if m.Begin != nil {
		add(keyBegin, m.Begin.encode())
	}
	if m.Text != "" && !m.Failed {
		add(keyText, Clip(m.Text, MaxText))
	}
}

// setExtension reads one head-map entry. What it does not understand is left out.
func (m *Message) setExtension(key, value string) {
	parse := func(bits int) uint64 {
		n, err := strconv.ParseUint(value, 10, bits)
		if err != nil {
			return 0
		}
		return n
	}
	switch key {
	case keyFlags:
		m.Flags = Flags(parse(16))
	case keyWait:
		m.Wait = time.Duration(parse(31)) * time.Millisecond
	case keyResolution:
		m.Resolution = Resolution(parse(8))
	case keyToken:
		m.Token = value
	case keyTerm:
		m.Term = parse(64)
	case keyBegin:
		m.Begin = decodeBegin(value)
	case keyText:
		m.Text = value
	}
}

// AppendFrame appends m to buf as a native frame of at most limit bytes. On an
// error, buf is returned as it was.
func AppendFrame(buf []byte, m *Message, limit int) ([]byte, error) {
	start := len(buf)
	c := cursor{writing: true, out: buf}
	c.out = append(c.out, Magic, Magic, 1, 0, 0, 0, 0, 0, 0, kindOf(m.Type), serializerSeata, 0)
	number(&c, &m.ID, 4)
	m.extensions(func(key, value string) {
		c.s16(&key)
		c.s16(&value)
	})
	head := len(c.out) - start
	if m.Type != Ping && m.Type != Pong {
		c.body(m, false)
	}
	size := len(c.out) - start
	switch {
	case c.unknown:
		return buf, fmt.Errorf("%w: type %d", ErrMalformed, m.Type)
	case c.bad || head > math.MaxInt16:
		return buf, fmt.Errorf("%w: a field is longer than %d bytes", ErrTooLarge, math.MaxInt16)
	case size > limit:
		return buf, frameTooLarge(size, limit)
	}
	binary.BigEndian.PutUint32(c.out[start+3:], uint32(size))
	binary.BigEndian.PutUint16(c.out[start+7:], uint16(head))
	return c.out, nil
}

func frameTooLarge(size, limit int) error {
	return fmt.Errorf("%w: a message of %d bytes, where the frame limit is %d", ErrTooLarge, size, limit)
}

// frameSize checks a frame's fixed header and returns the whole frame's length.
func frameSize(header []byte, limit int) (int, error) {
	if len(header) < headerSize || header[0] != Magic || header[1] != Magic {
		return 0, fmt.Errorf("%w: not a Seata frame", ErrMalformed)
	}
	if version := header[2]; version != 1 && version != 2 {
		return 0, fmt.Errorf("%w: frame version %d is not supported", ErrMalformed, version)
	}
	size, head := int64(binary.BigEndian.Uint32(header[3:])), int64(binary.BigEndian.Uint16(header[7:]))
	if head < headerSize || size < head {
		return 0, fmt.Errorf("%w: impossible frame lengths", ErrMalformed)
	}
	if size > int64(limit) {
		return 0, frameTooLarge(int(size), limit)
	}
	return int(size), nil
}

// DecodeFrame reads the first frame of buf into m and returns what follows it.
// A message of a type that is not known becomes Unknown, and is no error.
func DecodeFrame(buf []byte, m *Message, limit int) (rest []byte, err error) {
	size, err := frameSize(buf, limit)
	if err != nil {
		return nil, err
	}
	if size > len(buf) {
		return nil, fmt.Errorf("%w: the frame is cut short", ErrMalformed)
	}
	return buf[size:], decodeFrame(buf[:headerSize], string(buf[headerSize:size]), m)
}

// decodeFrame reads a frame whose header has passed frameSize.
func decodeFrame(header []byte, payload string, m *Message) error {
	*m = Message{ID: int32(binary.BigEndian.Uint32(header[12:]))}
	switch kind, serializer, compressor := header[9], header[10], header[11]; {
	case kind == kindPing:
		m.Type = Ping
		return nil
	case kind == kindPong:
		m.Type = Pong
		return nil
	case kind > kindPong:
		return nil
	case serializer != serializerSeata || compressor != 0:
		return fmt.Errorf("%w: serializer %d with compressor %d; set transport.serialization=seata and transport.compressor=none",
			ErrMalformed, serializer, compressor)
	}
	mapSize := int(binary.BigEndian.Uint16(header[7:])) - headerSize
	c := cursor{in: payload[:mapSize]}
	for c.in != "" {
		var key, value string
		c.s16(&key)
		c.s16(&value)
		m.setExtension(key, value)
	}
	c.in = payload[mapSize:]
	c.body(m, false)
	if c.bad {
		return fmt.Errorf("%w: type %d is cut short or nested", ErrMalformed, m.Type)
	}
	if c.unknown {
		*m = Message{ID: m.ID}
	}
	return nil
}
