package child

import (
	"os"
	"os/exec"
	"syscall"
)

// tie gives the program a process group of its own, which kill ends as a whole.
func tie(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}

func kill(p *os.Process) { _ = syscall.Kill(-p.Pid, syscall.SIGKILL) }
