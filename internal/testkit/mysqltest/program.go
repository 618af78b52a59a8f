package mysqltest

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// ProgramVariable names the mariadbd or mysqld that throwaway servers run.
const ProgramVariable = "SEATA_TEST_MYSQLD"

func findServer(ctx context.Context, program string) (path string, mariaDB bool, err error) {
	path = cmp.Or(program, os.Getenv(ProgramVariable))
	if path == "" {
		path, err = findProgram("mariadbd", "/usr/sbin", "/usr/libexec", "/usr/local/sbin")
		if err != nil {
			return "", false, err
		}
	}
	version, err := exec.CommandContext(ctx, path, "--no-defaults", "--version").CombinedOutput()
	if err != nil {
		return "", false, fmt.Errorf("%s does not run: %w %s", path, err, version)
	}
	return path, bytes.Contains(version, []byte("MariaDB")), nil
}

// findProgram looks on PATH, then in folders that an ordinary user's PATH often lacks.
func findProgram(name string, folders ...string) (string, error) {
	if path, err := exec.LookPath(name); err == nil {
		return path, nil
	}
	for _, folder := range folders {
		if path, err := exec.LookPath(filepath.Join(folder, name)); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%s is not installed: install MariaDB (the package mariadb-server or mariadb)", name)
}

// messageFlags tell a server where the texts of its errors are. conda-forge's MySQL 5.7 does not find them by itself.
func messageFlags(program string) []string {
	folder := filepath.Join(filepath.Dir(program), "..", "share", "mysql")
	if _, err := os.Stat(filepath.Join(folder, "english", "errmsg.sys")); err != nil {
		return nil
	}
	return []string{"--lc-messages-dir=" + folder}
}
