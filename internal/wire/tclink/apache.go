package tclink

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// maxApacheKeys leaves room for the rest of a branch in the 16 KiB that the file store has for one.
// A branch that it cannot store keeps its locks until the server restarts.
const maxApacheKeys = 15 << 10

// MoreLocks is the data of a branch that holds some of the locks of a later one in the same database.
const MoreLocks = `{"moreLocks":true}`

// moreLocksExplicit is asExplicit(MoreLocks).
const moreLocksExplicit = `{"moreLocks":true,"autoCommit":false}`

// HoldsMoreLocks reports whether the branch has no undo row, and holds locks that did not fit a later branch.
func (b Branch) HoldsMoreLocks() bool { return b.Data == MoreLocks || b.Data == moreLocksExplicit }

// registerSurplus takes, in branches of their own, the keys that Apache's server could not store in one.
// It returns the rest of the claim.
func (c *Client) registerSurplus(ctx context.Context, claim Claim, data string) (Claim, error) {
	const growth = 9 // the most by which caseless multiplies a length
	if len(claim.Keys) <= maxApacheKeys/growth {
		return claim, nil
	}
	if l, err := c.await(ctx, claim.XID, c.config.timing.grace); err != nil || l.extended {
		return claim, err
	}
	if data != protocol.LocksOnly {
		data = MoreLocks
	}
	deadline, parts := time.Now().Add(claim.Wait), splitKeys(caseless(claim.Resource, claim.Keys))
	for _, claim.Keys = range parts[:len(parts)-1] {
		if _, err := c.claim(ctx, claim, protocol.Message{Type: protocol.BranchRegister, Data: data}); err != nil {
			return claim, err
		}
		claim.Wait = max(time.Until(deadline), 0)
	}
	claim.Keys = parts[len(parts)-1]
	return claim, nil
}

// splitKeys cuts keys into lists of at most maxApacheKeys bytes.
func splitKeys(keys string) (parts []string) {
	var part []byte
	var lastTable string
	for table, value := range protocol.LockKeys(keys) {
		if len(part) > 0 && len(part)+len(table)+len(value)+len(";:") > maxApacheKeys {
			parts, part = append(parts, string(part)), part[:0]
		}
		switch {
		case len(part) == 0:
			part = append(part, table+":"...)
		case table != lastTable:
			part = append(part, ";"+table+":"...)
		default:
			part = append(part, ',')
		}
		part, lastTable = append(part, value...), table
	}
	return append(parts, string(part))
}

// caseless replaces each key that the db store's collation could confuse with another by a digest.
// There, a transaction that holds "a" conflicts with itself over "A". Keys shared with Java must stay as they are.
func caseless(resource, keys string) string {
	confusable := func(r rune) bool { return r >= utf8.RuneSelf || r >= 'A' && r <= 'Z' }
	if strings.HasPrefix(resource, "jdbc:") || !strings.ContainsFunc(keys, confusable) {
		return keys
	}
	groups := strings.Split(keys, ";")
	for i, group := range groups {
		table, list, _ := strings.Cut(group, ":")
		values := strings.Split(list, ",")
		for j, value := range values {
			if strings.ContainsFunc(value, confusable) {
				digest := sha256.Sum256([]byte(value))
				values[j] = hex.EncodeToString(digest[:8]) // as long as the digests that the keys leave room for
			}
		}
		groups[i] = table + ":" + strings.Join(values, ",")
	}
	return strings.Join(groups, ";")
}

// admits refuses a branch request that the coordinator at the other end cannot take.
func (l *link) admits(m *protocol.Message) error {
	switch {
	case l.extended:
		return nil
	case l.grpc && m.BranchType == protocol.BranchXA:
		return errors.New("XA branches cannot travel in Apache Seata's gRPC protocol: use seataProtocol=auto or tcp")
	case !utf8.ValidString(m.Keys) || !utf8.ValidString(m.Data) || !utf8.ValidString(m.Resource):
		return errors.New("lock keys, resource ids and branch data must be valid UTF-8 for Apache Seata")
	case len(m.Resource) > maxApacheResource:
		return fmt.Errorf("%w: a resource id of %d bytes, where Apache Seata stores %d", ErrTooLarge, len(m.Resource), maxApacheResource)
	case utf8.RuneCountInString(m.Data) > maxApacheData:
		return fmt.Errorf("%w: branch data of %d characters, where Apache Seata stores %d",
			ErrTooLarge, utf8.RuneCountInString(m.Data), maxApacheData)
	}
	return nil
}
