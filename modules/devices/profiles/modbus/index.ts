import { frozen } from "../../format/fields.js";
import type { Profile } from "../../format/profile.js";
import { MODBUS_PROFILE } from "./profile.js";

export const MODBUS_PROFILES: readonly Profile[] = frozen([MODBUS_PROFILE]);
