package xa

import (
	"crypto/sha256"
	"fmt"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

const (
	// formatID marks Seata's branches among a server's XA transactions.
	formatID = 9752
	// maxPart is the server's limit on each of gtrid and bqual.
	maxPart = 64
	// maxXID leaves room for the longest branch id.
	maxXID = 2*maxPart - len("-9223372036854775807")
)

// id names a branch. Its xid is valid, and so is safe between quotes.
type id struct {
	xid    string
	branch int64
}

// String is the data that XA RECOVER shows.
func (i id) String() string { return i.xid + "-" + strconv.FormatInt(i.branch, 10) }

// sql is the id as XA statements take it. As in Seata the gtrid is the xid, except
// that one too long for it runs on into the bqual.
func (i id) sql() string {
	text, cut := i.String(), min(len(i.xid), maxPart)
	return fmt.Sprintf("'%s','%s',%d", text[:cut], text[cut:], formatID)
}

// ownerLock is the quoted name of the user lock that the branch's session holds.
func (i id) ownerLock() string {
	sum := sha256.Sum256([]byte(i.String()))
	return fmt.Sprintf("'seata-xa-%x'", sum[:20])
}

// parseID is the inverse of String.
func parseID(data string) (id, bool) {
	dash := strings.LastIndexByte(data, '-')
	if dash < 0 {
		return id{}, false
	}
	branch, err := strconv.ParseInt(data[dash+1:], 10, 64)
	i := id{data[:dash], branch}
	return i, err == nil && protocol.ValidateXID(i.xid) == nil && i.String() == data
}
