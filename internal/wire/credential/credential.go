// Package credential reads the files that hold tokens and certificates, in one way for clients and
// the coordinator. It takes them as editors, shells and Windows save them.
package credential

import (
	"bytes"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// maxFile is far more than a bundle of all public authorities takes.
const maxFile = 16 << 20

// ReadText returns a file's content as UTF-8 with LF line endings and no byte-order marks. A mark,
// even one left in the middle by joining files, would make encoding/pem skip the block after it without a word.
func ReadText(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	text, err := io.ReadAll(io.LimitReader(file, maxFile+1))
	if err != nil {
		return nil, err
	}
	if len(text) > maxFile {
		return nil, fmt.Errorf("%s is larger than %d MiB", path, maxFile>>20)
	}
	text, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if bytes.IndexByte(text, 0) >= 0 {
		return nil, fmt.Errorf("%s is binary, or UTF-16 without a byte-order mark; save it as UTF-8 text", path)
	}
	return []byte(strings.NewReplacer("\ufeff", "", "\r\n", "\n", "\r", "\n").Replace(string(text))), nil
}

// ReadAuthorities returns the certificates in a PEM file.
func ReadAuthorities(path string) (*x509.CertPool, error) {
	text, err := ReadText(path)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s holds no PEM certificate", path)
	}
	return pool, nil
}

// ErrTwoTokens refuses settings that give both a token and a token file.
var ErrTwoTokens = errors.New("both a token and a token file are set; unset one")

// Token returns token, or if path is set, the text of that file without the white space around it.
// An empty file is an error, so that a secret that was not mounted cannot turn the token off.
func Token(token, path string) (string, error) {
	switch {
	case path == "":
		return token, protocol.ValidateToken(token)
	case token != "":
		return "", ErrTwoTokens
	}
	text, err := ReadText(path)
	if err != nil {
		return "", fmt.Errorf("the token file: %w", err)
	}
	token = strings.TrimSpace(string(text))
	switch {
	case token == "":
		return "", fmt.Errorf("the token file %s is empty", path)
	case strings.Contains(token, "\n"):
		return "", fmt.Errorf("the token file %s has more than one line", path)
	}
	if err := protocol.ValidateToken(token); err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return token, nil
}
