// Package test holds the suites that try the product whole, each in a folder, and the test of its layout.
package test

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const module = "github.com/seatamysql/seatamysql/"

// layers lists the folders from the bottom up. A package may import its own folder and those of earlier layers.
func layers() [][]string {
	return [][]string{
		{"internal/mysql", "internal/lockwait", "internal/view", "observe", "migrations"},
		{"internal/wire", "sqlparse", "image"},
		{"internal/tc", "internal/dsn", "tcclient", "lock"},
		{"tm", "coordinator", "discovery"},
		{"internal/action"},
		{"internal/at", "internal/xa", "tcc", "saga", "propagation", "tctest"},
		{"driver", "undo", "internal/inspect", "otelseata"},
		{"cmd"},
		{"internal/testkit"},
		{"examples", "test"},
	}
}

// place returns the layer and the folder that a package belongs to.
func place(t *testing.T, pkg string) (layer int, folder string) {
	for layer, folders := range layers() {
		for _, folder := range folders {
			if pkg == folder || strings.HasPrefix(pkg, folder+"/") {
				return layer, folder
			}
		}
	}
	require.FailNow(t, "a package has no layer", pkg)
	return 0, ""
}

func goList(t *testing.T, args ...string) []string {
	out, err := exec.CommandContext(t.Context(), "go", slices.Concat([]string{"list", "-C", ".."}, args)...).Output()
	require.NoError(t, err)
	return strings.Split(strings.TrimSpace(string(out)), "\n")
}

func TestImportsRunOneWay(t *testing.T) {
	checked := 0
	for _, line := range goList(t, "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./...") {
		paths := strings.Fields(line)
		importer := strings.TrimPrefix(paths[0], module)
		layer, folder := place(t, importer)
		for _, path := range paths[1:] {
			imported, ours := strings.CutPrefix(path, module)
			if !ours {
				continue
			}
			checked++
			itsLayer, itsFolder := place(t, imported)
			assert.True(t, itsLayer < layer || itsFolder == folder, "%s imports %s, which is not beneath it", importer, imported)
		}
	}
	require.NotZero(t, checked)
}

func TestAnApplicationDoesNotLinkTheCoordinator(t *testing.T) {
	linked := strings.Join(goList(t, "-deps", "./driver", "./tm", "./undo", "./tcc", "./saga", "./propagation"), "\n")
	require.Contains(t, linked, "internal/at/capture")
	for _, heavy := range []string{"internal/tc/", "internal/inspect", "pebble", "prometheus", "kong", "opentelemetry", "etcd", "testify"} {
		assert.NotContains(t, linked, heavy)
	}
}
