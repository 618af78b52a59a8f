package main

import (
	"testing"

	"github.com/seatamysql/seatamysql/examples/internal/stage/stagetest"
)

func TestOutput(t *testing.T) { stagetest.Check(t, run) }
