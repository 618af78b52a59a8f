package javaundo

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
)

func TestDoublesEqualTheServersImages(t *testing.T) {
	d := mysqltest.New(t, "CREATE TABLE t (id INT PRIMARY KEY, v DOUBLE)")
	random := rand.New(rand.NewPCG(1, 2))
	numbers := []float64{0, math.MaxFloat64, -math.MaxFloat64, math.SmallestNonzeroFloat64, -1.2345678901234567e-105}
	for exponent := -25; exponent <= 25; exponent++ {
		for digits := range 17 {
			short, _ := strconv.ParseFloat(strconv.FormatFloat((1+9*random.Float64())*math.Pow10(exponent), 'e', digits, 64), 64)
			numbers = append(numbers, short, -short, float64(float32(short)))
		}
	}
	var rows []string
	for i, number := range numbers {
		rows = append(rows, fmt.Sprintf("(%d, %s)", i, strconv.FormatFloat(number, 'e', -1, 64)))
	}
	d.Exec("INSERT INTO t VALUES " + strings.Join(rows, ","))
	column := rowimage.Column{Kind: rowimage.Float}
	for i, image := range d.Column("SELECT " + column.Read("v") + " FROM t ORDER BY id") {
		imaged, err := strconv.ParseFloat(image, 64)
		require.NoError(t, err)
		require.Equal(t, math.Float64bits(numbers[i]), math.Float64bits(imaged), "the image %s of %v has lost digits", image, numbers[i])

		got, err := object{value: json.RawMessage(strconv.FormatFloat(numbers[i], 'E', -1, 64))}.float(false)
		require.NoError(t, err)
		require.True(t, column.Equal([]byte(image), got), "%s and %s", image, got)
		neighbour := strconv.FormatFloat(math.Nextafter(numbers[i], 0.5), 'e', -1, 64)
		require.Equal(t, numbers[i] == 0.5, column.Equal([]byte(image), []byte(neighbour)), "%s and %s", image, neighbour)
	}
}

// Each character that we convert at all, the server must convert alike.
func TestCharsetsAgreeWithTheServer(t *testing.T) {
	d := mysqltest.New(t)
	for charset, least := range map[string]int{"latin1": 250, "gbk": 21000} {
		var text strings.Builder
		var stored []byte
		count := 0
		for r := range rune(0x10000) {
			if encoded, err := fromUnicode(charset, string(r)); err == nil {
				text.WriteRune(r)
				stored = append(stored, encoded...)
				count++
			}
		}
		require.Greater(t, count, least)
		read := []rune(d.Column("SELECT CONVERT(" + string(rowimage.AppendString(nil, charset, stored)) + " USING utf8mb4)")[0])
		var differing []string
		for i, r := range []rune(text.String()) {
			if read[i] != r {
				differing = append(differing, fmt.Sprintf("%U", r))
			}
		}
		require.Empty(t, differing, charset)
		back, err := toUnicode(charset, stored)
		require.NoError(t, err)
		require.Equal(t, text.String(), back)
	}
}

func TestUnusableValues(t *testing.T) {
	berlin, err := time.LoadLocation("Europe/Berlin")
	require.NoError(t, err)
	clock := AgreedClock(berlin)
	for _, c := range []struct {
		dataType string
		kind     rowimage.Kind
		value    string
		clock    Clock
		want     error
	}{
		{"int", rowimage.Integer, `"1; DROP TABLE t"`, clock, errMismatch},
		{"int", rowimage.Integer, `1.5`, clock, errMismatch},
		{"int", rowimage.Integer, ``, clock, errMismatch},
		{"decimal", rowimage.Decimal, `["java.math.BigDecimal",1E999999999]`, clock, errMismatch},
		{"double", rowimage.Float, `"NaN"`, clock, errMismatch},
		{"blob", rowimage.Binary, `"YWJj"`, clock, errMismatch},
		{"text", rowimage.Text, `["[B","YWJj"]`, clock, errMismatch},
		{"datetime", rowimage.Temporal, `["java.time.LocalDateTime",0]`, Clock{}, errNoZone},
		{"timestamp", rowimage.Timestamp, `["java.sql.Timestamp",1000]`, Clock{Zone: berlin}, errServerZone},
		{"timestamp", rowimage.Timestamp, `["java.sql.Timestamp",1729989000000]`, clock, errCalendar}, // 02:30, which came twice
		{"date", rowimage.Temporal, `["java.sql.Date",1709164800000]`, clock, errCalendar},            // midnight in UTC
	} {
		column := &schema.Column{DataType: c.dataType, Column: rowimage.Column{Kind: c.kind, Charset: "utf8mb4"}}
		_, err := fromJava(column, json.RawMessage(c.value), c.clock)
		assert.ErrorIs(t, err, c.want, c.value)
	}
}
