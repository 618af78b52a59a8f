package schema

import (
	"bytes"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// pathsAtOnce bounds the length of one of a Typing's queries.
const pathsAtOnce = 300

// Typing completes the images of columns that omit types. Run its queries, and then call Finish.
type Typing struct {
	Queries []*sqlconn.Query
	Values  int // for whose types they ask

	documents []*document
}

type document struct {
	image  *rowimage.Value
	doubts *rowimage.Doubts
	types  []string
}

// Add asks for the types in a column of one row, whose query ends in from. They count only if it still has that image.
func (t *Typing) Add(c *Column, image *rowimage.Value, from string) {
	d := &document{image: image, doubts: rowimage.DoubtsOf(*image)}
	if len(d.doubts.Paths) == 0 {
		return
	}
	t.documents = append(t.documents, d)
	t.Values += len(d.doubts.Paths)
	same := false
	t.Queries = append(t.Queries, sqlconn.Select("SELECT "+c.Read(c.SQL)+from, func(now rowimage.Row) error {
		same = bytes.Equal(now[0], *image)
		return nil
	}))
	for chunk := range slices.Chunk(d.doubts.Paths, pathsAtOnce) {
		types := make([]string, len(chunk))
		for i, path := range chunk {
			types[i] = "JSON_TYPE(JSON_EXTRACT(" + c.SQL + "," + rowimage.String(path) + "))"
		}
		list := sqlconn.AsBinary("CONCAT_WS(','," + strings.Join(types, ",") + ")")
		t.Queries = append(t.Queries, sqlconn.Select("SELECT "+list+from, func(answer rowimage.Row) error {
			if same {
				d.types = append(d.types, strings.Split(string(answer[0]), ",")...)
			}
			return nil
		}))
	}
}

// Finish adds the answers to the images.
func (t *Typing) Finish() {
	for _, d := range t.documents {
		if len(d.types) == len(d.doubts.Paths) {
			*d.image = d.doubts.Resolve(d.types)
		}
	}
}
