<!-- Written by BedSim. -->
<qgis version="3.22.0" styleCategories="Symbology">
  <pipe>
    <rasterrenderer type="singlebandpseudocolor" band="1" opacity="1" alphaBand="-1"
                    classificationMin="1012.0" classificationMax="1154.533935546875">
      <minMaxOrigin><limits>None</limits></minMaxOrigin>
      <rastershader>
        <colorrampshader colorRampType="INTERPOLATED" classificationMode="1" clip="0"
                         minimumValue="1012.0" maximumValue="1154.533935546875">
          <item value="1012.0" label="1,012" color="#141b41" alpha="255"/><item value="1040.506787109375" label="1,041" color="#1f5673" alpha="255"/><item value="1069.01357421875" label="1,069" color="#3d8b7d" alpha="255"/><item value="1097.520361328125" label="1,098" color="#9bb068" alpha="255"/><item value="1126.0271484375" label="1,126" color="#e3cc8f" alpha="255"/><item value="1154.533935546875" label="1,155" color="#fdf8ee" alpha="255"/>
          <rampLegendSettings useContinuousLegend="1" orientation="2" direction="0">
            <numericFormat id="basic">
              <Option type="Map">
                <Option name="decimals" type="int" value="3"/>
                <Option name="rounding_type" type="int" value="1"/>
              </Option>
            </numericFormat>
          </rampLegendSettings>
        </colorrampshader>
      </rastershader>
    </rasterrenderer>
  </pipe>
</qgis>
