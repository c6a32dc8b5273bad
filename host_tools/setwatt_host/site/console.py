"""The site file's [console] table."""

from pydantic import Field

from setwatt.settings import ConsoleSettings
from setwatt_host.site.fields import SerialKeys


class ConsoleSection(SerialKeys):
    idle_logout_seconds: int = Field(600, ge=1, le=86_400)
    lockout_seconds: int = Field(60, ge=1, le=3600)

    def compile(self) -> ConsoleSettings:
        return {
            "line": self.serial_line(),
            "idle_logout_ms": 1000 * self.idle_logout_seconds,
            "lockout_ms": 1000 * self.lockout_seconds,
        }
