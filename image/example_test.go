package image_test

import (
	"fmt"

	"github.com/seatamysql/seatamysql/image"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
)

// sale stands in for a change that undo.Read returned.
func sale() image.Change {
	return image.Change(rowimage.Wrap(rowimage.Change{
		Table: "stock", KeyLen: 1, Columns: []rowimage.Column{{Name: "sku", Kind: rowimage.Text}, {Name: "n", Kind: rowimage.Integer}},
		Edits: []rowimage.Edit{{Before: rowimage.Row{[]byte("kettle"), []byte("10")}, After: rowimage.Row{[]byte("kettle"), []byte("9")}}},
	}))
}

func ExampleChange() {
	change := sale() // from undo.Read
	fmt.Println(change)
	fmt.Println(change.Table(), change.Columns())
	for before, after := range change.Rows() {
		fmt.Println(before, after)
	}
	// Output:
	// update stock (sku="kettle"): n 10 -> 9
	// stock [sku n]
	// ["kettle" 10] ["kettle" 9]
}
