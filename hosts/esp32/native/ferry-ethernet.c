// The ESP32's own Ethernet MAC with an RMII PHY. The SDK's module cannot drive a board that takes its clock from us.
#include "ferry.h"

#include "driver/gpio.h"
#include "esp_eth.h"
#include "esp_event.h"
#include "esp_mac.h"
#include "esp_netif.h"
#include "esp_netif_net_stack.h"
#include "freertos/FreeRTOS.h"
#include "freertos/task.h"
#include "lwip/acd.h"
#include "lwip/autoip.h"
#include "lwip/tcpip.h"

#define POWER_DOWN_MS 50
#define POWER_UP_MS 100
#define LINK_CHECK_MS 500

static esp_netif_t *interface;
static esp_eth_handle_t driver;

// lwIP goes on trying for a link-local address after it has got a better one, and then puts it in that one's place.
// A switch that is slow to forward brings that about. DHCP starts the search again if it loses its lease.
static void stopLinkLocal(bool evenIfInUse) {
  struct netif *netif = esp_netif_get_netif_impl(interface);
  LOCK_TCPIP_CORE();
  struct autoip *autoip = netif ? netif_autoip_data(netif) : NULL;
  const ip4_addr_t *address = autoip ? netif_ip4_addr(netif) : NULL;
  if (autoip && (evenIfInUse || !(ip4_addr_isany_val(*address) || ip4_addr_islinklocal(address)))) {
    acd_stop(&autoip->acd);
    autoip_stop(netif);
  }
  UNLOCK_TCPIP_CORE();
}

static void onChange(void *, esp_event_base_t, int32_t, void *) {
  stopLinkLocal(false);
  ferry_signal(SOURCE_LINK);
}

void ferry_network_start(xsMachine *the) {
  ferry_check(the, esp_netif_init(), "starting TCP/IP");
  ferry_check(the, esp_event_loop_create_default(), "starting the event loop");
  esp_netif_config_t config = ESP_NETIF_DEFAULT_ETH();
  interface = esp_netif_new(&config);
  ferry_check(the, interface ? ESP_OK : ESP_ERR_NO_MEM, "creating the interface");
  ferry_check(the, esp_event_handler_register(IP_EVENT, ESP_EVENT_ANY_ID, onChange, NULL), "watching the address");
}

static void cyclePower(int pin) {
  const gpio_config_t output = {.pin_bit_mask = 1ULL << pin, .mode = GPIO_MODE_OUTPUT};
  gpio_set_level(pin, 0);
  gpio_config(&output);  // The build has checked the pin.
  vTaskDelay(pdMS_TO_TICKS(POWER_DOWN_MS));
  gpio_set_level(pin, 1);
  vTaskDelay(pdMS_TO_TICKS(POWER_UP_MS));
}

static void installDriver(xsMachine *the) {
  eth_phy_config_t phyConfig = ETH_PHY_DEFAULT_CONFIG();
  eth_mac_config_t macConfig = ETH_MAC_DEFAULT_CONFIG();
  eth_esp32_emac_config_t pins = ETH_ESP32_EMAC_DEFAULT_CONFIG();
  phyConfig.phy_addr = xsmcToInteger(xsArg(0));
  pins.smi_gpio.mdc_num = xsmcToInteger(xsArg(1));
  pins.smi_gpio.mdio_num = xsmcToInteger(xsArg(2));
  pins.clock_config.rmii.clock_gpio = xsmcToInteger(xsArg(3));
  pins.clock_config.rmii.clock_mode = xsmcToBoolean(xsArg(4)) ? EMAC_CLK_OUT : EMAC_CLK_EXT_IN;
  int power = xsmcToInteger(xsArg(5));
  phyConfig.reset_gpio_num = xsmcToInteger(xsArg(6));
  // By default the start waits 4 s for a link. The driver's own poll finds it just as well.
  phyConfig.autonego_timeout_ms = 0;

  esp_eth_mac_t *mac = esp_eth_mac_new_esp32(&pins, &macConfig);
  // After the MAC, which may be what gives the clock: a PHY needs that while it comes out of reset.
  if (power >= 0) cyclePower(power);
  esp_eth_phy_t *phy = esp_eth_phy_new_generic(&phyConfig);
  esp_eth_config_t config = ETH_DEFAULT_CONFIG(mac, phy);
  config.check_link_period_ms = LINK_CHECK_MS;
  esp_err_t result = mac && phy ? esp_eth_driver_install(&config, &driver) : ESP_FAIL;
  if (result != ESP_OK) {
    if (mac) mac->del(mac);
    if (phy) phy->del(phy);
  }
  ferry_check(the, result, "finding the PHY");
  esp_eth_netif_glue_handle_t glue = esp_eth_new_netif_glue(driver);
  ferry_check(the, glue ? esp_netif_attach(interface, glue) : ESP_ERR_NO_MEM, "attaching the interface");
}

// Called again after a failure. There is one MAC, so a driver that has been installed is kept.
void ferry_ethernet_start(xsMachine *the) {
  if (!driver) installDriver(the);
  esp_err_t result = esp_eth_start(driver);
  if (result != ESP_OK) esp_eth_stop(driver);  // Or it would count as started.
  ferry_check(the, result, "starting the MAC");
}

void ferry_set_hostname(xsMachine *the) {
  ferry_check(the, esp_netif_set_hostname(interface, xsmcToString(xsArg(0))), "setting the host name");
}

void ferry_use_dhcp(xsMachine *the) {
  esp_err_t result = esp_netif_dhcpc_start(interface);
  if (result != ESP_ERR_ESP_NETIF_DHCP_ALREADY_STARTED) ferry_check(the, result, "starting DHCP");
}

static esp_ip4_addr_t addressAt(xsMachine *the, int argument) {
  esp_ip4_addr_t address;
  ferry_check(the, esp_netif_str_to_ip4(xsmcToString(xsArg(argument)), &address), "reading an address");
  return address;
}

void ferry_use_address(xsMachine *the) {
  const esp_netif_ip_info_t info = {.ip = addressAt(the, 0), .netmask = addressAt(the, 1), .gw = addressAt(the, 2)};
  esp_netif_dns_info_t dns = {.ip = {.type = ESP_IPADDR_TYPE_V4, .u_addr.ip4 = addressAt(the, 3)}};
  esp_err_t result = esp_netif_dhcpc_stop(interface);
  if (result != ESP_ERR_ESP_NETIF_DHCP_ALREADY_STOPPED) ferry_check(the, result, "stopping DHCP");
  stopLinkLocal(true);
  // Setting the address clears the name servers, so it comes first.
  ferry_check(the, esp_netif_set_ip_info(interface, &info), "setting the address");
  if (dns.ip.u_addr.ip4.addr)
    ferry_check(the, esp_netif_set_dns_info(interface, ESP_NETIF_DNS_MAIN, &dns), "setting the name server");
}

static esp_netif_ip_info_t currentAddresses(void) {
  esp_netif_ip_info_t info = {0};
  if (esp_netif_is_netif_up(interface)) esp_netif_get_ip_info(interface, &info);
  return info;
}

static void returnIfSet(xsMachine *the, esp_ip4_addr_t address) {
  char text[16];
  if (address.addr) xsmcSetString(xsResult, esp_ip4addr_ntoa(&address, text, sizeof text));
}

void ferry_own_address(xsMachine *the) {
  returnIfSet(the, currentAddresses().ip);
}

void ferry_own_gateway(xsMachine *the) {
  returnIfSet(the, currentAddresses().gw);
}

void ferry_own_mac(xsMachine *the) {
  uint8_t mac[6];
  char text[18];
  if (esp_read_mac(mac, ESP_MAC_ETH) != ESP_OK) return;
  snprintf(text, sizeof text, MACSTR, MAC2STR(mac));
  xsmcSetString(xsResult, text);
}
