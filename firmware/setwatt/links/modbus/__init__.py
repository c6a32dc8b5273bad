"""Drives the units over Modbus. Units on one serial port or TCP address share a bus."""

from setwatt.gateway import Gateway
from setwatt.links.modbus.bus import Bus
from setwatt.links.modbus.driver import UnitDriver
from setwatt.links.modbus.wire import Wire, bus_address


def start(gateway: Gateway) -> None:
    buses: "dict[str, Bus]" = {}
    for whole, unit in [(u, each) for u in gateway.units for each in u.members or [u]]:
        settings = unit.settings["modbus"]
        address = bus_address(settings)
        if address not in buses:
            bus = buses[address] = Bus(
                Wire(settings, gateway.add_link("modbus", address)), gateway.clock
            )
            gateway.spawn("modbus " + address, bus.run)
        driver = UnitDriver(unit, buses[address], gateway.clock)
        gateway.after_cycle.append(driver.after_cycle)
        if driver.is_unguarded_store():
            gateway.before_stop.append(driver.leave_at_rest)
        unit.points = driver.points
        if driver.voltage_point:
            from setwatt.links.modbus.voltage_order import VoltageOrder

            order = VoltageOrder(driver, driver.voltage_point, gateway)
            unit.voltage_order = whole.voltage_order = order
            gateway.after_cycle.append(order.after_cycle)
