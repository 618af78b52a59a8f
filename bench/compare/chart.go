package main

import (
	"fmt"
	"html"
	"slices"
	"strings"
)

// The chart's measures, in pixels.
const (
	labelWidth    = 250
	panelWidth    = 300
	barWidth      = 230
	rowHeight     = 23
	titleHeight   = 44
	margin        = 16
	panelsAbreast = 2
)

// chart draws the heats as panels of bars, each with its own scale.
func chart(results []result) string {
	var body strings.Builder
	text := func(x, y int, style, content string) {
		fmt.Fprintf(&body, `<text x="%d" y="%d" %s>%s</text>`+"\n", x, y, style, html.EscapeString(content))
	}
	text(margin, margin+12, `font-size="16" font-weight="bold"`, "Transactions a second")
	text(margin, margin+31, `fill="#59636e"`, "Longer is better. A bar is the median of the rounds, and its line their range. Each panel has its own scale.")
	top := margin + 24
	for _, panels := range panelRows(results) {
		contenders := panels[0].Contenders
		for i, c := range contenders {
			text(labelWidth-10, top+titleHeight+i*rowHeight+13, `text-anchor="end"`, c.title())
		}
		for column, r := range panels {
			x, longest := labelWidth+column*panelWidth, 0.0
			text(x, top+titleHeight-10, `font-weight="bold"`, r.Workload.Name+", "+r.load())
			for _, c := range contenders {
				longest = max(longest, r.over(c, sample.rate).high)
			}
			for i, c := range contenders {
				y, rate := top+titleHeight+i*rowHeight, r.over(c, sample.rate)
				length := func(v float64) int { return int(v / longest * barWidth) }
				fmt.Fprintf(&body, `<rect x="%d" y="%d" width="%d" height="17" fill="%s"/><path d="M%d %dH%d" stroke="#1f2328"/>`+"\n",
					x, y, max(length(rate.median), 1), c.colour(), x+length(rate.low), y+8, x+length(rate.high))
				text(x+length(rate.high)+5, y+13, `font-size="12"`, number(rate.median))
			}
		}
		top += titleHeight + len(contenders)*rowHeight
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%[1]d" height="%[2]d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="13" fill="#1f2328">
<rect width="100%%" height="100%%" fill="#fff"/>
%[3]s</svg>
`, labelWidth+panelsAbreast*panelWidth, top+margin, body.String())
}

// panelRows puts heats abreast that have the same workload, network and contenders.
func panelRows(results []result) (rows [][]result) {
	fits := func(row []result, r result) bool {
		alike := row[0].Workload.Name == r.Workload.Name && row[0].Delayed == r.Delayed && slices.Equal(row[0].Contenders, r.Contenders)
		return alike && len(row) < panelsAbreast
	}
	for _, r := range results {
		switch last := len(rows) - 1; {
		case r.measuresOverhead():
		case last >= 0 && fits(rows[last], r):
			rows[last] = append(rows[last], r)
		default:
			rows = append(rows, []result{r})
		}
	}
	return rows
}

func (c contender) colour() string {
	switch c {
	case at:
		return "#0969da"
	case release, atTCP, atCluster, atApache, tccMode, xaMode:
		return "#80b8f5"
	case java:
		return "#e8833a"
	}
	return "#c4cbd3"
}
